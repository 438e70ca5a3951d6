// The token and userinfo endpoints, which the service calls itself.
import { hash, timingSafeEqual } from "node:crypto";
import type { ServerResponse } from "node:http";
import { unescape as percentDecode } from "node:querystring";
import { type Answer, jsonAnswer, withHeaders } from "../../shared/http/answer.js";
import { readForm } from "../../shared/http/form.js";
import type { Request } from "../../shared/http/request.js";
import { describe } from "../../shared/log.js";
import { noteRefusal, type Program, Refusal } from "../../shared/pages/refusal.js";
import type { OpenIdSettings } from "../settings/openid-variables.js";
import { hasRepeats } from "./authorization-request.js";
import type { AuthorizeParts } from "./authorize.js";
import { TTL } from "./grants.js";
import { claimsOf } from "./id-tokens.js";

type Parts = Pick<AuthorizeParts, "program" | "sessions" | "client" | "grants" | "idTokens">;

export const FORM_BYTES = 16 * 1024;

const STATUSES: Readonly<Record<string, number>> = {
  invalid_client: 401,
  invalid_token: 401,
  temporarily_unavailable: 503,
};
const NOT_READY = "the list of ended sessions has not been read yet";

export async function token(parts: Parts, request: Request, response: ServerResponse): Promise<Answer> {
  const { program, sessions, client, grants, idTokens } = parts;
  const form = await readForm(request, response, FORM_BYTES).catch(() => undefined);
  const { authorization } = request.headers;
  if (!form || hasRepeats(form))
    return refuse(program, "invalid_request", "send a URL-encoded form with each parameter once");
  if (authorization && form.get("client_secret"))
    return refuse(program, "invalid_request", "send the secret in one way only");
  if (!isClient(client, authorization, form))
    return refuse(
      program,
      "invalid_client",
      "the ID or secret is not DP42IK_OPENID_CLIENT_ID or DP42IK_OPENID_CLIENT_SECRET",
      'Basic realm="dp42ik"',
    );
  if (form.get("grant_type") && form.get("grant_type") !== "authorization_code")
    return refuse(program, "unsupported_grant_type", "the only grant is authorization_code");
  if (!form.get("grant_type") || !form.get("code"))
    return refuse(program, "invalid_request", "grant_type or code is missing");
  if (!sessions.ready) return refuse(program, "temporarily_unavailable", NOT_READY);

  const grant = grants.open("code", form.get("code"));
  if (!grant) return refuse(program, "invalid_grant", "the code is not ours or has expired, or its session has ended");
  const first = await grants.spend(grant).catch(describe);
  if (typeof first === "string")
    return refuse(program, "temporarily_unavailable", `cannot tell whether the code was used: ${first}`);
  if (!first) return refuse(program, "invalid_grant", "the code was used before");
  if (form.get("redirect_uri") !== grant.redirectUri)
    return refuse(program, "invalid_grant", "the code is for another redirect_uri");
  // RFC 9700, 4.8.2: a verifier for a code that had no challenge is refused too.
  const verifier = form.get("code_verifier") || undefined;
  if (
    (verifier && hash("sha256", verifier, "base64url")) !== grant.challenge ||
    (verifier && !/^[\w.~-]{43,128}$/.test(verifier))
  )
    return refuse(program, "invalid_grant", "code_verifier does not fit the code's challenge");

  const { id, session, scopes } = grant;
  return jsonAnswer(200, {
    token_type: "Bearer",
    access_token: grants.seal("access", { id, session, scopes }),
    expires_in: TTL.access,
    scope: scopes.join(" "),
    id_token: await idTokens.sign(grant, program.clock()),
  });
}

export async function userinfo(
  { program, sessions, grants }: Parts,
  request: Request,
  response: ServerResponse,
): Promise<Answer> {
  const form =
    request.method === "POST" ? await readForm(request, response, FORM_BYTES).catch(() => undefined) : undefined;
  const inHeader = /^Bearer +(.+)$/i.exec(request.headers.authorization ?? "")?.[1];
  const inForm = form?.get("access_token");
  if (inHeader && inForm) return refuse(program, "invalid_request", "send the token in one way only");
  if (!sessions.ready) return refuse(program, "temporarily_unavailable", NOT_READY);
  const grant = grants.open("access", inHeader ?? inForm);
  if (grant) return jsonAnswer(200, claimsOf(grant));
  // RFC 6750, 3.1: the challenge names an error only to a client that sent a token.
  const challenge = inHeader || inForm ? 'Bearer error="invalid_token"' : "Bearer";
  return refuse(
    program,
    "invalid_token",
    "the access token is missing, not ours or expired, or its session has ended",
    challenge,
  );
}

function isClient(
  { clientId, clientSecret }: OpenIdSettings,
  authorization: string | undefined,
  form: URLSearchParams,
): boolean {
  if (clientSecret === undefined || (form.get("client_id") || clientId) !== clientId) return false;
  const same = (a: string, b: string): boolean =>
    timingSafeEqual(hash("sha256", a, "buffer"), hash("sha256", b, "buffer"));
  if (!authorization) return form.has("client_id") && same(form.get("client_secret") ?? "", clientSecret);
  const basic = Buffer.from(/^Basic +(.+)$/i.exec(authorization)?.[1] ?? "", "base64").toString();
  // RFC 6749, 2.3.1 has both parts form-encoded, which many clients leave out.
  return [basic, percentDecode(basic.replaceAll("+", " "))].some((given) => same(given, `${clientId}:${clientSecret}`));
}

function refuse(program: Program, error: string, why: string, challenge?: string): Answer {
  const status = STATUSES[error] ?? 400;
  noteRefusal(program, new Refusal("bad_request", `openid_${error}`, why, { status }));
  return withHeaders(
    jsonAnswer(status, { error, error_description: why }),
    challenge ? { "WWW-Authenticate": challenge } : {},
  );
}
