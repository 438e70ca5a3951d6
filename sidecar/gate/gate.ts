// Every request for one of the service's paths: identify, decide, forward.
import type { ServerResponse } from "node:http";
import { send } from "../../shared/http/answer.js";
import { originForm, type Request } from "../../shared/http/request.js";
import { isOffice } from "../../shared/http/request-kind.js";
import { answerRefusal, Refusal } from "../../shared/pages/refusal.js";
import type { ReverseProxy } from "../proxy/reverse-proxy.js";
import { Admitted, type GateParts, Leaving } from "./admitted.js";
import { decide } from "./decide.js";

export function gate(parts: GateParts, proxy: ReverseProxy, request: Request, response: ServerResponse): void {
  const { program, sessions, policy, turnAway, separation, requestHeaders, signOut } = parts;
  const target = originForm(request.originalUrl);
  if (target === undefined || !isPlainlyFramed(request)) {
    send(response, answerRefusal(program, request, unforwardable(target)));
    return;
  }

  const question = {
    method: request.method ?? "",
    target,
    headers: request.headers,
    session: sessions.identify(request),
  };

  const verdict = decide(policy.current, question);
  if (verdict === "allow_unnamed") {
    question.session = undefined;
  } else if (verdict !== "allow") {
    const office = verdict === "no_session" && isOffice(request);
    send(response, office ? turnAway.keepLink(request, target) : turnAway.answer(request, question, verdict, true));
    return;
  }

  const { session } = question;
  const cookies = separation?.sort(request, session);
  const headers = requestHeaders.forService(request, session, cookies?.withheld);
  if (session && signOut.isAskedBy(question)) {
    // The session ends first, whatever becomes of the request.
    const leaving = new Leaving(parts, request, question, headers, cookies);
    void sessions.end(session).then((stored) => proxy.forward(request, response, Object.assign(leaving, { stored })));
  } else {
    proxy.forward(request, response, new Admitted(parts, request, question, headers, cookies));
  }
}

// Node's parser refuses conflicting lengths, but passes `gzip, chunked` with the gzip still on, and chunks in HTTP/1.0.
function isPlainlyFramed({ headers, httpVersion }: Request): boolean {
  const coding = headers["transfer-encoding"];
  return coding === undefined || (coding.toLowerCase() === "chunked" && httpVersion === "1.1");
}

function unforwardable(target: string | undefined): Refusal {
  const details = { headers: { Connection: "close" } };
  return target === undefined
    ? new Refusal("bad_request", "bad_target", "the request target is neither a path nor an http(s) URL", details)
    : new Refusal("bad_request", "bad_framing", "the only Transfer-Encoding accepted is chunked, in HTTP/1.1", details);
}
