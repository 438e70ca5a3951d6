// Every request for one of the service's paths: identify, decide, forward.
import type { ServerResponse } from "node:http";
import { send } from "../shared/answer.js";
import { answerRefusal, Refusal } from "../shared/refusal.js";
import { originForm, type Request } from "../shared/request.js";
import { decide } from "./decide.js";
import { Exchange } from "./exchange.js";
import type { Service } from "./service.js";
import type { Sidecar } from "./sidecar.js";
import { turnAway } from "./turn-away.js";

export function gate(sidecar: Sidecar, service: Service, request: Request, response: ServerResponse): void {
  const target = originForm(request.originalUrl);
  if (target === undefined || !isPlainlyFramed(request)) {
    send(response, answerRefusal(sidecar, request, unforwardable(target)));
    return;
  }

  const question = {
    method: request.method ?? "",
    target,
    headers: request.headers,
    session: sidecar.identify(request),
  };

  const verdict = decide(sidecar.policy, question);
  if (verdict === "allow_unnamed") {
    question.session = undefined;
  } else if (verdict !== "allow") {
    send(response, turnAway(sidecar, request, question, verdict, true));
    return;
  }

  const headers = sidecar.requestHeaders.forService(request, sidecar.forwardedFor(request), question.session);
  new Exchange(sidecar, service, request, response, question, headers).start();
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
