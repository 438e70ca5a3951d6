// The authorization endpoint. It has no page: the session answers, or the usual sign-in begins and then comes back here.
import { randomBytes } from "node:crypto";
import { type Answer, redirect } from "../../shared/http/answer.js";
import { queryOf, type Request } from "../../shared/http/request.js";
import { isNavigation } from "../../shared/http/request-kind.js";
import { noteRefusal, Refusal } from "../../shared/pages/refusal.js";
import type { GateParts } from "../gate/admitted.js";
import { decide } from "../gate/decide.js";
import type { Session } from "../session/cookie.js";
import type { OpenIdSettings } from "../settings/openid-variables.js";
import type { FormPoster, Posted } from "../sign-in/form-poster.js";
import type { Login } from "../sign-in/login.js";
import { faultIn, type OAuthError, oauthError, wordsOf } from "./authorization-request.js";
import type { Grant, Grants } from "./grants.js";
import type { IdTokens } from "./id-tokens.js";

export interface AuthorizeParts extends Pick<GateParts, "program" | "sessions" | "policy" | "turnAway"> {
  readonly issuer: string;
  readonly client: OpenIdSettings;
  readonly login: Pick<Login, "start">;
  /** Absent when the sidecar only answers forward-auth. */
  readonly poster: FormPoster | undefined;
  readonly grants: Grants;
  readonly idTokens: IdTokens;
}

/** In the query once this request has had a ticket fetched for it. */
const FETCHED = "dp42ik_fetched";

export async function authorize(parts: AuthorizeParts, request: Request): Promise<Answer> {
  const { program, sessions, policy, turnAway, issuer, client, login, poster, grants, idTokens } = parts;
  const query = queryOf(request);
  const redirectUri = registeredRedirect(query, client, new URL(issuer).origin);
  const path = redirectUri.pathname;
  const posts = query.get("response_mode") === "form_post" && poster;
  const silent = wordsOf(query, "prompt").includes("none");

  const respond = async (fields: object, session?: Session): Promise<Answer> => {
    const all = { ...fields, ...(query.get("state") && { state: query.get("state") }), iss: issuer } as Record<
      string,
      string
    >;
    if (posts) return asIfPosted(await posts.post(request, session, path, all), redirectUri);
    // RFC 6749, 4.2.2.1: a client that expects a token looks for the error in the fragment.
    const mark = /token/.test(query.get("response_type") ?? "") ? "#" : "?";
    return redirect(303, redirectUri.href + mark + new URLSearchParams(all));
  };

  const question = { method: "GET", target: path, headers: request.headers, session: sessions.signedIn(request) };
  const verdict = decide(policy.current, question);
  const session = verdict === "allow" ? question.session : undefined;
  const refuse = (fault: OAuthError): Promise<Answer> => {
    const refusal = new Refusal("bad_request", `openid_${fault.error}`, fault.error_description);
    // Someone whom the gate would stop may not have words of their choosing posted to the service.
    if (posts && !session && !(silent && fault.error === "login_required")) throw refusal;
    noteRefusal(program, refusal);
    return respond(fault, session);
  };

  const fault = faultIn(query, { codeFlow: client.clientSecret !== undefined, formPost: poster !== undefined });
  if (fault) return refuse(fault);
  const scopes = wordsOf(query, "scope").filter((scope) => ["openid", "email", "profile"].includes(scope));
  if (!session || (scopes.includes("email") && session.email === undefined)) {
    if (silent) return refuse(oauthError("login_required", "there is no session with what the scopes ask for"));
    const target = `${new URL(issuer).pathname}/authorize?${query}${query.has(FETCHED) ? "" : `&${FETCHED}=1`}`;
    if (!question.session) return turnAway.answer(request, { ...question, target }, "no_session", true);
    if (!session) throw turnAway.refusal(question, verdict === "rule_refused" ? verdict : "user_denied");
    if (!query.has(FETCHED) && isNavigation(request)) return login.start(request, target);
    const detail =
      'the ticket came with no address: set share = ["email"] for this service at the portal (the Go portal cannot), and see that the account has one';
    throw new Refusal("address_missing", "openid_address_missing", detail, { account: session.user });
  }
  const hint = query.get("id_token_hint");
  if (hint && (await idTokens.read(hint))?.sub !== session.user)
    return refuse(oauthError("login_required", "id_token_hint does not name the person who is signed in"));

  const [nonce, challenge] = [query.get("nonce") || undefined, query.get("code_challenge") || undefined];
  const grant: Grant = {
    id: randomBytes(16).toString("hex"),
    session,
    scopes,
    redirectUri: redirectUri.href,
    nonce,
    challenge,
  };
  const types = wordsOf(query, "response_type");
  const code = types.includes("code") ? grants.seal("code", grant) : undefined;
  const idToken = types.includes("id_token") && (await idTokens.sign(grant, program.clock(), code));
  program.log.info({ user: session.user, ticket_id: session.ticketId }, "OpenID sign-in answered");
  return respond({ ...(code && { code }), ...(idToken && { id_token: idToken }) }, session);
}

// Core 3.1.2.6 and RFC 9700, 4.1.3: with a wrong client or redirect URI, nobody is sent anywhere.
function registeredRedirect(query: URLSearchParams, { clientId, redirectPaths }: OpenIdSettings, origin: string): URL {
  const only = (name: string): string | undefined =>
    query.getAll(name).length === 1 ? query.getAll(name)[0] : undefined;
  if (only("client_id") !== clientId)
    throw new Refusal("bad_request", "openid_unknown_client", "client_id is not DP42IK_OPENID_CLIENT_ID");
  const uri = only("redirect_uri") ?? "";
  if (redirectPaths.some(({ plain }) => origin + plain === uri)) return new URL(uri);
  const detail = `the redirect URI "${uri.split("?")[0]?.slice(0, 200)}" is not exactly DP42IK_ORIGIN and one of DP42IK_OPENID_REDIRECT_PATHS`;
  throw new Refusal("bad_request", "openid_redirect_refused", detail);
}

/** The service's answer, for a browser that is at our URL and not at the one that answered. */
function asIfPosted({ status, headers: raw, body, browserCookies }: Posted, from: URL): Answer {
  const headers = new Headers();
  for (let at = 0; at < raw.length; at += 2) headers.append(raw[at] as string, raw[at + 1] as string);
  for (const own of ["set-cookie", "content-length", "cache-control", "pragma", "x-content-type-options"])
    headers.delete(own);
  const location = headers.get("location");
  if (location !== null && URL.canParse(location, from.href)) headers.set("location", new URL(location, from).href);
  return { status, headers: Object.fromEntries(headers), body, cookies: browserCookies };
}
