// Answers nginx's auth_request and Caddy's forward_auth with the gate's own decision.
import { type Answer, textAnswer } from "../../shared/http/answer.js";
import { originForm, queryOf, type Request } from "../../shared/http/request.js";
import { Refusal } from "../../shared/pages/refusal.js";
import { USUAL_NAMES } from "../headers/identity-headers.js";
import { cookiesForService, type RequestHeaders } from "../headers/request-headers.js";
import type { TrustedProxies } from "../headers/trusted-proxies.js";
import type { GateParts } from "./admitted.js";
import { decide, type Question } from "./decide.js";

export async function forwardAuth(parts: GateParts, proxies: TrustedProxies, request: Request): Promise<Answer> {
  const { sessions, policy, turnAway, requestHeaders, signOut } = parts;
  const { headers } = request;
  const trusted = proxies.includes(request.socket.remoteAddress);
  const forwarded = (name: string): string | undefined => {
    // A second value can only be the client's, let through by the proxy.
    const values = trusted ? request.headersDistinct[name] : undefined;
    return values?.length === 1 ? values[0] : undefined;
  };
  const uri = forwarded("x-forwarded-uri");
  const question: Question = {
    method: forwarded("x-forwarded-method")?.toUpperCase(),
    target: uri === undefined ? undefined : originForm(uri),
    headers,
    session: sessions.identify(request),
  };

  const verdict = decide(policy.current, question);
  if (verdict !== "allow" && verdict !== "allow_unnamed") {
    // nginx takes any answer but 2xx, 401 and 403 for a fault, so a redirect has to be asked for.
    return turnAway.answer(request, question, verdict, queryOf(request).get("redirect") === "true");
  }
  const session = verdict === "allow" ? question.session : undefined;
  // Empty rather than absent, so that a proxy which copies them always overwrites the client's.
  const identity = Object.fromEntries(requestHeaders.identityOf(session));
  refuseForgedHeaders(requestHeaders, request);
  if (session && signOut.isAskedBy(question)) await sessions.end(session);

  // No script can set a Sec- header, so none can use this to read HttpOnly cookies.
  if (forwarded("sec-dp42ik-cookie") === "filter")
    identity["X-Dp42ik-Cookie"] = cookiesForService(headers.cookie ?? "");
  return { ...textAnswer(200, "ok"), headers: identity };
}

// Here the proxy does the forwarding, and it cannot be told to remove every spelling. It overwrites the user's and the
// groups'; a request with any other that a service might trust is refused.
function refuseForgedHeaders(requestHeaders: RequestHeaders, request: Request): void {
  const overwritten = [requestHeaders.identity.user, USUAL_NAMES.groups].map((name) => name.toLowerCase());
  const forged = Object.keys(request.headers).find(
    (name) => requestHeaders.kindOf(name) === "identity" && !overwritten.includes(name),
  );
  if (forged !== undefined) {
    const detail = `the request has the header ${forged.slice(0, 100)}; if your proxy adds it, leave it out when asking`;
    throw new Refusal("bad_request", "forged_header", detail, { status: 403 });
  }
}
