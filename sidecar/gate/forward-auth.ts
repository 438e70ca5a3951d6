// Answers a proxy that does the forwarding itself with the gate's own decision. docs/forward-auth.md has the protocol.
import { type Answer, textAnswer } from "../../shared/http/answer.js";
import { pathUnder, queryOf, type Request } from "../../shared/http/request.js";
import { Refusal } from "../../shared/pages/refusal.js";
import { USUAL_NAMES } from "../headers/identity-headers.js";
import { tokenIn } from "../headers/personal-token.js";
import { cookiesForService } from "../headers/request-headers.js";
import type { TrustedProxies } from "../headers/trusted-proxies.js";
import type { GateParts } from "./admitted.js";
import { ASKING_PROXIES, type AskingProxyName } from "./asking-proxies.js";
import { decide, type Question } from "./decide.js";

export interface Asker {
  readonly proxies: TrustedProxies;
  readonly askingProxy: AskingProxyName;
  readonly consumePath: string;
}

export async function forwardAuth(
  parts: GateParts,
  { proxies, askingProxy, consumePath }: Asker,
  request: Request,
): Promise<Answer> {
  const { sessions, policy, turnAway, requestHeaders, signOut } = parts;
  const { headers } = request;
  const query = queryOf(request);
  const wants = (name: string): boolean => query.get(name) === "true";
  const trusted = proxies.includes(request.socket.remoteAddress);
  const header = (name: string): string | null | undefined => {
    const values = trusted ? request.headersDistinct[name] : undefined;
    // A second value can only be the client's, let through by the proxy.
    return values && values.length > 1 ? null : values?.[0];
  };
  const { read, adds } = ASKING_PROXIES[askingProxy];
  const { method, targets } = read(header);
  const ownPath = wants("own") ? pathUnder(consumePath, targets[0]) : undefined;
  if (ownPath !== undefined) return textAnswer(ownPath === "/auth" ? 404 : 421, "That path is the sidecar's.");

  const question: Question = {
    method: method?.toUpperCase(),
    target: targets[0],
    headers,
    session: sessions.identify(request),
  };
  let { session } = question;
  for (const target of targets) {
    const verdict = decide(policy.current, { ...question, target });
    if (verdict === "allow_unnamed") session = undefined;
    // nginx takes any answer but 2xx, 401 and 403 for a fault, so a redirect has to be asked for.
    else if (verdict !== "allow") return turnAway.answer(request, question, verdict, wants("redirect"));
  }

  // The proxy cannot be told to remove every spelling, so a header that a service might trust is refused. One that does
  // not ask for `strict` is taken to overwrite the user's and the groups'.
  const lenient = !wants("strict") && adds.length === 0;
  const harmless = lenient
    ? [requestHeaders.identity.user, USUAL_NAMES.groups].map((name) => name.toLowerCase())
    : adds;
  const forged = Object.keys(headers).find(
    (name) => requestHeaders.kindOf(name) === "identity" && !harmless.includes(name),
  );
  if (forged !== undefined)
    throw refused(
      "forged_header",
      `the request has the header ${forged.slice(0, 100)}; if your proxy adds it, leave it out when asking, or see DP42IK_FORWARD_AUTH_PROXY`,
    );
  const bringsToken = request.headersDistinct.authorization?.some(tokenIn) ?? false;
  if (bringsToken && header("sec-dp42ik-token") !== "removed")
    throw refused("token_not_removed", "the proxy would pass this token on to the service; see docs/forward-auth.md");
  if (wants("refused")) throw refused("proxy_refused", "the proxy refused a request that the gate would let in");
  if (session && signOut.isAskedBy(question)) await sessions.end(session);

  // Empty rather than absent, so that a proxy which copies them always overwrites the client's.
  const identity = Object.fromEntries(requestHeaders.identityOf(session));
  // No script can set a Sec- header, so none can use this to read HttpOnly cookies.
  if (header("sec-dp42ik-cookie") === "filter") {
    identity["X-Dp42ik-Cookie"] = cookiesForService(headers.cookie ?? "");
    identity["X-Dp42ik-Authorization"] = bringsToken ? "" : (headers.authorization ?? "");
  }
  return { ...textAnswer(200, "ok"), headers: identity };
}

function refused(reason: string, detail: string): Refusal {
  return new Refusal("bad_request", reason, detail, { status: 403 });
}
