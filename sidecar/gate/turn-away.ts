// What a request that does not reach the service is answered.
import type { IncomingHttpHeaders } from "node:http";
import type { Answer } from "../../shared/http/answer.js";
import { pathOf, type Request } from "../../shared/http/request.js";
import { describe } from "../../shared/log.js";
import { answerRefusal, Refusal } from "../../shared/pages/refusal.js";
import type { Sidecar } from "../sidecar.js";
import { startSignIn } from "../sign-in/login.js";
import { isLogoutPath, isPrefetch } from "../sign-in/logout-paths.js";
import { signedOutPage } from "../sign-in/sign-out.js";
import type { Denial, Question } from "./decide.js";

export const LIST_NOT_LOADED: Refusal = new Refusal(
  "service_down",
  "redis_not_loaded",
  "the list of ended sessions has not been read from Redis yet; check DP42IK_REDIS_URL",
  { status: 503, headers: { "Retry-After": "2" } },
);

export function turnAway(
  sidecar: Sidecar,
  request: Request,
  question: Question,
  why: Denial,
  mayRedirect: boolean,
): Answer {
  if (why === "no_session" && sidecar.knowsEndings && mayRedirect && isNavigation(question)) {
    const farewell = sidecar.sessions.hasFarewell(request.headers.cookie);
    if (farewell || isLogoutPath(sidecar.settings.logoutPaths, question.target))
      return { ...signedOutPage(sidecar, request, undefined), cookies: farewell ? [sidecar.sessions.clear()] : [] };
    return startSignIn(sidecar, request, question.target);
  }
  return answerRefusal(sidecar, request, refusalOf(sidecar, question, why));
}

export function refusalOf(sidecar: Sidecar, question: Question, why: Denial): Refusal {
  const { session, target, method = "a request" } = question;
  const person = { account: session?.user, ticketId: session?.ticketId, link: sidecar.url("logout") };
  switch (why) {
    case "no_session": {
      if (!sidecar.knowsEndings) return LIST_NOT_LOADED.orElse({ link: sidecar.retryLink(question) });
      const link = sidecar.signInLink(pageBehind(sidecar, question));
      return new Refusal("sign_in_needed", why, `${method} without a live session`, {
        link,
        headers: { "WWW-Authenticate": `dp42ik login="${sidecar.url("login")}"` },
      });
    }
    case "user_denied":
      return new Refusal("account_refused", why, "the user is in denied_users", person);
    case "rule_refused": {
      const path =
        target === undefined
          ? "an unknown path (is the proxy in DP42IK_TRUSTED_PROXIES?)"
          : pathOf(target).slice(0, 200);
      return new Refusal("account_refused", why, `a rule refuses ${method} for ${path}`, person);
    }
    case "foreign_origin": {
      const detail = `a WebSocket from ${question.headers.origin?.slice(0, 200)}; see DP42IK_WEBSOCKET_ORIGINS`;
      return new Refusal("cross_site", why, detail, { account: session?.user });
    }
  }
}

export function serviceFailure(error: unknown): Refusal {
  return /TIMED?OUT/.test((error as NodeJS.ErrnoException).code ?? "")
    ? new Refusal("service_slow", "upstream_timeout", `${describe(error)}; see DP42IK_UPSTREAM_TIMEOUT`)
    : new Refusal("service_down", "upstream_failed", `${describe(error)}; check the service and DP42IK_UPSTREAM`);
}

/** Whether a person is opening a page, as against a form, an image, a frame, a script's request or a prefetch. */
function isNavigation({ method, headers }: Question): boolean {
  return (method === "GET" || method === "HEAD") && !isPrefetch(headers) && isPage(headers);
}

/** Whether the answer will fill a tab. */
export function isPage(headers: IncomingHttpHeaders): boolean {
  if (headers["sec-websocket-key"]) return false;
  const destination = headers["sec-fetch-dest"];
  const navigates = headers["sec-fetch-mode"] === "navigate";
  // A navigation that went through a service worker has the destination "empty".
  if (destination !== undefined) return destination === "document" || (destination === "empty" && navigates);
  return (
    navigates || (headers["x-requested-with"] !== "XMLHttpRequest" && (headers.accept ?? "").includes("text/html"))
  );
}

// After signing in, a person should be back on the page with the form, not at the address that it posts to.
function pageBehind({ settings }: Sidecar, { method, target, headers }: Question): string | undefined {
  if (headers.referer?.startsWith(`${settings.origin}/`)) return headers.referer.slice(settings.origin.length);
  return method === "GET" ? target : undefined;
}
