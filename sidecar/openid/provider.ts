// The sidecar as an OpenID provider for its one service: discovery, and the routes. Loaded only when it is set.
import { type Answer, jsonAnswer, redirect } from "../../shared/http/answer.js";
import type { Handler, Routes } from "../../shared/http/app.js";
import { readForm } from "../../shared/http/form.js";
import { queryOf, type Request } from "../../shared/http/request.js";
import type { Keyring } from "../../shared/ticket/keys.js";
import type { SignOut } from "../sign-in/sign-out.js";
import { type AuthorizeParts, authorize } from "./authorize.js";
import { FORM_BYTES, token, userinfo } from "./back-channel.js";
import { Grants } from "./grants.js";
import { idTokensFor } from "./id-tokens.js";

type Given = Omit<AuthorizeParts, "grants" | "idTokens"> & { readonly signOut: Pick<SignOut, "ask" | "now"> };

export async function openIdRoutes(keyring: Keyring, given: Given): Promise<Routes> {
  const { program, sessions, policy, issuer, client, poster, signOut } = given;
  const idTokens = await idTokensFor(issuer, client.clientId, keyring, client.rsaKey);
  const parts = { ...given, idTokens, grants: new Grants(keyring, program.clock, sessions, policy) };
  const metadata = {
    issuer,
    authorization_endpoint: `${issuer}/authorize`,
    token_endpoint: `${issuer}/token`,
    userinfo_endpoint: `${issuer}/userinfo`,
    jwks_uri: `${issuer}/keys`,
    end_session_endpoint: `${issuer}/logout`,
    scopes_supported: ["openid", "email", "profile"],
    claims_supported: ["sub", "email", "name", "preferred_username", "groups", "sid"],
    response_types_supported: ["code", ...(poster ? ["id_token", "code id_token"] : [])],
    response_modes_supported: ["query", ...(poster ? ["form_post"] : [])],
    grant_types_supported: ["authorization_code", ...(poster ? ["implicit"] : [])],
    subject_types_supported: ["public"],
    id_token_signing_alg_values_supported: [idTokens.algorithm],
    token_endpoint_auth_methods_supported: ["client_secret_basic", "client_secret_post"],
    code_challenge_methods_supported: ["S256"],
    prompt_values_supported: ["none"],
    request_uri_parameter_supported: false,
    authorization_response_iss_parameter_supported: true,
  };

  // RP-Initiated Logout, 2: without a hint that names this very session, the person is asked. They are never sent back,
  // since the service would sign them straight in again.
  const logout = async (request: Request): Promise<Answer> => {
    const session = sessions.signedIn(request);
    const hint = await idTokens.read(queryOf(request).get("id_token_hint") ?? "");
    return session && hint?.sid === session.ticketId ? signOut.now(request, session) : signOut.ask(request);
  };
  // A POST from another site has no session cookie. The GET that follows it does.
  const asGet =
    (route: string): Handler =>
    async (request, response) =>
      redirect(303, `${issuer}/${route}?${await readForm(request, response, FORM_BYTES)}`);
  const claims: Handler = (request, response) => userinfo(parts, request, response);

  return {
    "/openid/.well-known/openid-configuration": { GET: () => jsonAnswer(200, metadata) },
    "/openid/keys": { GET: () => jsonAnswer(200, idTokens.keySet) },
    "/openid/authorize": { GET: (request) => authorize(parts, request), POST: asGet("authorize") },
    "/openid/token": { POST: (request, response) => token(parts, request, response) },
    "/openid/userinfo": { GET: claims, POST: claims },
    "/openid/logout": { GET: logout, POST: asGet("logout") },
  };
}
