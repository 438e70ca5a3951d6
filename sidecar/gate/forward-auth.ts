// Answers nginx's auth_request and Caddy's forward_auth with the gate's own decision.
import { type Answer, textAnswer } from "../../shared/http/answer.js";
import { originForm, queryOf, type Request } from "../../shared/http/request.js";
import { Refusal } from "../../shared/pages/refusal.js";
import { GROUPS_HEADER } from "../headers/header-names.js";
import { cookiesForService, encodeUser } from "../headers/request-headers.js";
import type { Sidecar } from "../sidecar.js";
import { isLogoutPath, isOwnWish } from "../sign-in/logout-paths.js";
import { endSession } from "../sign-in/sign-out.js";
import { decide, type Question } from "./decide.js";
import { turnAway } from "./turn-away.js";

export async function forwardAuth(sidecar: Sidecar, request: Request): Promise<Answer> {
  const { headers } = request;
  const trusted = sidecar.proxies.includes(request.socket.remoteAddress);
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
    session: sidecar.identify(request),
  };

  const verdict = decide(sidecar.policy, question);
  if (verdict !== "allow" && verdict !== "allow_unnamed") {
    // nginx takes any answer but 2xx, 401 and 403 for a fault, so a redirect has to be asked for.
    return turnAway(sidecar, request, question, verdict, queryOf(request).get("redirect") === "true");
  }
  refuseForgedHeaders(sidecar, request);

  // Empty rather than absent, so that a proxy which copies them always overwrites the client's.
  const session = verdict === "allow" ? question.session : undefined;
  const { logoutPaths, origin } = sidecar.settings;
  if (session && isLogoutPath(logoutPaths, question.target) && isOwnWish(question, origin))
    await endSession(sidecar, session);
  const identity: Record<string, string> = {
    [sidecar.settings.userHeader]: session ? encodeUser(session.user) : "",
    [GROUPS_HEADER]: session?.roles.join(",") ?? "",
  };
  // No script can set a Sec- header, so none can use this to read HttpOnly cookies.
  if (forwarded("sec-dp42ik-cookie") === "filter")
    identity["X-Dp42ik-Cookie"] = cookiesForService(headers.cookie ?? "");
  return { ...textAnswer(200, "ok"), headers: identity };
}

// Here the proxy does the forwarding, and it cannot be told to remove every spelling. It overwrites the two headers
// that we answer with; a request with any other that a service might trust is refused.
function refuseForgedHeaders({ requestHeaders, settings }: Sidecar, request: Request): void {
  const overwritten = [settings.userHeader.toLowerCase(), GROUPS_HEADER.toLowerCase()];
  const forged = Object.keys(request.headers).find(
    (name) => requestHeaders.kindOf(name) === "identity" && !overwritten.includes(name),
  );
  if (forged !== undefined) {
    const detail = `the request has the header ${forged.slice(0, 100)}; if your proxy adds it, leave it out when asking`;
    throw new Refusal("bad_request", "forged_header", detail, { status: 403 });
  }
}
