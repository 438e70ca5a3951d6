// Every request for one of the service's paths: identify, decide, forward.
import type { ServerResponse } from "node:http";
import { send } from "../../shared/http/answer.js";
import { originForm, pathOf, type Request } from "../../shared/http/request.js";
import { answerRefusal, Refusal } from "../../shared/pages/refusal.js";
import { type Amend, Exchange } from "../proxy/exchange.js";
import type { Service } from "../proxy/reverse-proxy.js";
import type { Sidecar } from "../sidecar.js";
import { isLogoutPath, isOwnWish } from "../sign-in/logout-paths.js";
import { endSession, leavingCookies, signedOut } from "../sign-in/sign-out.js";
import { decide } from "./decide.js";
import { isPage, turnAway } from "./turn-away.js";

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

  const { settings, separation } = sidecar;
  const verdict = decide(sidecar.policy, question);
  if (verdict === "allow_unnamed") {
    question.session = undefined;
  } else if (verdict !== "allow") {
    send(response, turnAway(sidecar, request, question, verdict, true));
    return;
  }

  const { session } = question;
  const sorted = separation?.sort(request, session);
  const headers = sidecar.requestHeaders.forService(request, sidecar.forwardedFor(request), session, sorted?.withheld);
  if (!session || !isLogoutPath(settings.logoutPaths, target) || !isOwnWish(question, settings.origin)) {
    const amend: Amend = (status, head) => void (sorted && separation?.amend(request, sorted, target, status, head));
    new Exchange(sidecar, service, request, response, question, headers, amend).start();
    return;
  }

  // The session ends first, whatever becomes of the request, which is therefore not cut with the session's others.
  void endSession(sidecar, session).then(() => {
    const amend: Amend = (_status, { cookies, headers }) => {
      const marks = (sorted && separation?.marksFor(request, sorted, cookies, pathOf(target))) ?? [];
      if (isPage(request.headers)) return signedOut(sidecar, request, session, [...cookies, ...marks]);
      // A script asked. The page that it opens next says what has happened.
      for (const line of [...marks, ...leavingCookies(sidecar, request, session), sidecar.sessions.farewell()])
        headers.push("Set-Cookie", line);
      return undefined;
    };
    if (request.socket.destroyed) return;
    new Exchange(sidecar, service, request, response, { ...question, session: undefined }, headers, amend).start();
  });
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
