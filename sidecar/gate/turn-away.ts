// What a request that does not reach the service is answered.
import type { Answer } from "../../shared/http/answer.js";
import { pathOf, type Request } from "../../shared/http/request.js";
import { isBrowser, isFrame, isNavigation, isPage } from "../../shared/http/request-kind.js";
import { onwardPage } from "../../shared/pages/onward-page.js";
import { answerRefusal, type Program, Refusal } from "../../shared/pages/refusal.js";
import type { RefusalKind } from "../../shared/pages/refusal-wording.js";
import { tokenIn } from "../headers/personal-token.js";
import { LIST_NOT_LOADED, type Sessions } from "../session/sessions.js";
import type { Links } from "../sign-in/links.js";
import type { Login } from "../sign-in/login.js";
import type { Denial, Question } from "./decide.js";

export class TurnAway {
  constructor(
    private readonly program: Program,
    private readonly origin: string,
    private readonly links: Links,
    private readonly sessions: Pick<Sessions, "ready" | "takesTokens">,
    private readonly login: Pick<Login, "greet">,
  ) {}

  answer(request: Request, question: Question, why: Denial, mayRedirect: boolean): Answer {
    if (
      why === "no_session" &&
      this.sessions.ready &&
      mayRedirect &&
      isNavigation(question) &&
      !this.bringsToken(question)
    ) {
      return this.login.greet(request, question.target);
    }
    return answerRefusal(this.program, request, this.refusal(question, why));
  }

  /** For Office, a page that it takes for the link's own, and that moves a browser on to sign in. */
  keepLink({ headers }: Request, target: string): Answer {
    return onwardPage(this.program.site, headers, this.links.signIn(target));
  }

  refusal(question: Question, why: Denial): Refusal {
    const { links } = this;
    const { session, target, method = "a request" } = question;
    const person = { account: session?.user, ticketId: session?.ticketId, link: links.to("logout") };
    switch (why) {
      case "no_session": {
        if (!this.sessions.ready) return LIST_NOT_LOADED.orElse({ link: links.retry(method, target) });
        const byToken = this.bringsToken(question);
        const detail = byToken
          ? "the token is unknown here, or has expired or been ended"
          : `${method} without a live session`;
        return new Refusal(wordingFor(question), byToken ? "token_refused" : why, detail, {
          link: links.signIn(this.pageBehind(question)),
          headers: { "WWW-Authenticate": this.challenge(question) },
        });
      }
      case "user_denied":
        return new Refusal("account_refused", why, "the user is in denied_users", person);
      case "rule_refused": {
        const path =
          target === undefined ? "an unknown path (is the proxy in DP42IK_TRUSTED_PROXIES?)" : pathOf(target);
        return new Refusal("account_refused", why, `a rule refuses ${method} for ${path.slice(0, 200)}`, person);
      }
      case "callback_refused": {
        const detail = `${method} for what could be one of DP42IK_OPENID_REDIRECT_PATHS, to which only the sidecar posts`;
        return new Refusal("bad_request", why, detail, { account: session?.user, status: 403 });
      }
      case "foreign_origin": {
        const detail = `a WebSocket from ${question.headers.origin?.slice(0, 200)}; see DP42IK_WEBSOCKET_ORIGINS`;
        return new Refusal("cross_site", why, detail, { account: session?.user });
      }
    }
  }

  private bringsToken({ headers }: Question): boolean {
    return this.sessions.takesTokens && tokenIn(headers.authorization) !== undefined;
  }

  // Basic is what makes git and WebDAV clients ask for a password. It would make a browser ask too.
  private challenge(question: Question): string {
    if (!this.sessions.takesTokens || isBrowser(question)) return `dp42ik login="${this.links.to("login")}"`;
    return `Basic realm="dp42ik: use a token from ${this.links.to("tokens")}", charset="UTF-8"`;
  }

  // After signing in, a person should be back on the page with the form, not at the address that it posts to.
  private pageBehind({ method, target, headers }: Question): string | undefined {
    if (method === "GET" && isFrame(headers)) return target;
    if (headers.referer?.startsWith(`${this.origin}/`)) return headers.referer.slice(this.origin.length);
    return method === "GET" ? target : undefined;
  }
}

function wordingFor({ method, headers }: Question): RefusalKind {
  if (method === "POST" && (isPage(headers) || isFrame(headers))) return "form_waiting";
  return isFrame(headers) ? "framed" : "sign_in_needed";
}
