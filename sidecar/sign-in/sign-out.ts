// Signing out, by our own button or by the service's Logout.
import type { ServerResponse } from "node:http";
import type { Clock } from "../../shared/clock.js";
import { type Answer, withHeaders } from "../../shared/http/answer.js";
import { readForm } from "../../shared/http/form.js";
import { pathOf, queryOf, type Request } from "../../shared/http/request.js";
import { isOwnWish, isPage, isSameOriginPost } from "../../shared/http/request-kind.js";
import { html } from "../../shared/pages/html.js";
import { languageOf } from "../../shared/pages/language.js";
import { onward } from "../../shared/pages/onward-page.js";
import { pageAnswer } from "../../shared/pages/page.js";
import { Refusal } from "../../shared/pages/refusal.js";
import type { Keyring } from "../../shared/ticket/keys.js";
import { openNotice, sealNotice } from "../../shared/ticket/notice.js";
import type { Question } from "../gate/decide.js";
import type { Session } from "../session/cookie.js";
import type { UserSeparation } from "../session/separate-users.js";
import type { Sessions } from "../session/sessions.js";
import type { SidecarSettings } from "../settings/variables.js";
import type { Links } from "./links.js";
import { type Shortfall, WORDS } from "./sign-out-wording.js";

type Needed = keyof Keyring | "site" | "origin" | "consumePath" | "portalUrl" | "logoutPaths" | "clearCookies";

// The Back button shows a page from the cache without asking whether it may.
const CLEAR_CACHE = { "Clear-Site-Data": '"cache"' };

export class SignOut {
  constructor(
    private readonly settings: Pick<SidecarSettings, Needed>,
    private readonly clock: Clock,
    private readonly links: Links,
    private readonly sessions: Sessions,
    private readonly separation: UserSeparation | undefined,
  ) {}

  ask(request: Request): Answer {
    const { site, consumePath, clearCookies } = this.settings;
    const user = this.sessions.claimedBy(request)?.user;
    if (user === undefined && clearCookies.length === 0) return this.page(request);
    const language = languageOf(request.headers["accept-language"]);
    const words = WORDS[language];
    const content = html`${user && html`<p>${words.as[0]}<strong>${user}</strong>${words.as[1]}</p>`}
<form method="POST" action="${consumePath}/logout">
<button class="button" type="submit" autofocus>${words.here}</button>
${user && html`<button class="button quiet" type="submit" name="scope" value="all">${words.everywhere}</button>`}
</form>`;
    return pageAnswer(site, language, { title: words.ask, content, formAction: "'self'" });
  }

  async post(request: Request, response: ServerResponse): Promise<Answer> {
    const { sessions } = this;
    if (!isSameOriginPost(request, this.settings.origin)) {
      throw new Refusal("cross_site", "foreign_sign_out", "the sign-out was posted from another origin");
    }
    const everywhere = (await readForm(request, response, 1024)).get("scope") === "all";
    const session = sessions.claimedBy(request);
    if (!session) return this.signedOut(request, session, [], everywhere ? "onlyHere" : undefined);
    // A copy of a cookie that has ended must not be able to end the user's later sessions.
    if (everywhere && sessions.signedIn(request)) return this.ofAllServices(request, session);
    request.user = session.user;
    return this.now(request, session, everywhere ? "onlyHere" : undefined);
  }

  /** For a request that has shown that the person wants to leave. */
  async now(request: Request, session: Session, shortfall?: Shortfall): Promise<Answer> {
    const stored = await this.sessions.end(session);
    return this.signedOut(request, session, [], stored ? shortfall : (shortfall ?? "notStored"));
  }

  /** The portal's word that a person has signed out of all services. The answer is shown inside the portal's page. */
  async notice(request: Request): Promise<Answer> {
    const { site, portalUrl } = this.settings;
    const notice = openNotice(queryOf(request).get("notice"), this.settings, "sidecar", this.clock());
    if (!notice)
      throw new Refusal(
        "notice_refused",
        "notice_invalid",
        "the notice is over two minutes old, or is not the portal's for this service",
      );
    if (!(await this.sessions.endAll(notice.user, notice.upTo, false)))
      throw new Refusal("not_stored", "store_failed", "the store did not take a sign-out");
    const language = languageOf(request.headers["accept-language"]);
    const page = pageAnswer(site, language, {
      title: WORDS[language].confirmed,
      content: html``,
      inline: true,
      framedBy: new URL(portalUrl).origin,
    });
    return withHeaders(page, this.separation && CLEAR_CACHE);
  }

  isLogoutPath(target: string | undefined): boolean {
    // Frameworks redirect between /logout and /logout/, so both count.
    return this.settings.logoutPaths.some(({ plain }) => target !== undefined && bare(plain) === bare(pathOf(target)));
  }

  /** Whether this is the person's own request for the service's Logout. */
  isAskedBy(question: Question): boolean {
    return !question.session?.token && this.isLogoutPath(question.target) && isOwnWish(question, this.settings.origin);
  }

  /** Gives the page to show in place of the service's answer to its Logout, or adds to that answer's `headers`. */
  afterService(request: Request, session: Session | undefined, stored: boolean, headers: string[]): Answer | undefined {
    const theirs = headers.filter((_, at) => at % 2 === 1 && headers[at - 1]?.toLowerCase() === "set-cookie");
    if (isPage(request.headers)) return this.signedOut(request, session, theirs, stored ? undefined : "notStored");
    // A script asked. The page that it opens next says what has happened.
    for (const line of [...this.clearing(request, session), this.sessions.cookies.farewell()])
      headers.push("Set-Cookie", line);
    return undefined;
  }

  /** For a person with no session who has just left, or wants to: the page to show in place of a sign-in. */
  farewell(request: Request, target: string | undefined): Answer | undefined {
    if (this.sessions.cookies.hasFarewell(request.headers.cookie)) return this.signedOut(request, undefined, []);
    return this.isLogoutPath(target) ? this.page(request) : undefined;
  }

  private async ofAllServices(request: Request, session: Session): Promise<Answer> {
    const { sessions, settings } = this;
    const notice = { user: session.user, upTo: Math.max(this.clock(), session.issuedAt) };
    const stored = await sessions.endAll(notice.user, notice.upTo, true);
    if (session.notices) {
      const sealed = [...settings.keys.keys()].map(
        (keyId) => `&notice=${sealNotice(notice, { ...settings, keyId }, "portal")}`,
      );
      const url = `${settings.portalUrl}/logout/all?svc=${encodeURIComponent(settings.serviceId)}${sealed.join("")}`;
      return this.leaving(onward(settings.site, request, url), request, session, []);
    }
    if (sessions.store?.forAllServices) return this.signedOut(request, session, [], stored ? undefined : "delayed");
    return this.signedOut(request, session, [], stored ? "onlyHere" : "notStored");
  }

  private signedOut(request: Request, session: Session | undefined, theirs: string[], shortfall?: Shortfall): Answer {
    return this.leaving(this.page(request, shortfall), request, session, theirs);
  }

  private leaving(answer: Answer, request: Request, session: Session | undefined, theirs: string[]): Answer {
    const cookies = [this.sessions.cookies.clear(), ...theirs, ...this.clearing(request, session)];
    return withHeaders({ ...answer, cookies }, this.separation && CLEAR_CACHE);
  }

  private clearing(request: Request, session: Session | undefined): string[] {
    const secure = this.settings.origin.startsWith("https:") ? "; Secure" : "";
    const named = this.settings.clearCookies.map(({ name, path }) => `${name}=; Max-Age=0; Path=${path}${secure}`);
    return [...named, ...(this.separation?.leave(request, session) ?? [])];
  }

  private page({ headers }: Request, shortfall?: Shortfall): Answer {
    const language = languageOf(headers["accept-language"]);
    const words = WORDS[language];
    const content = html`${shortfall && html`<p><strong>${words[shortfall]}</strong></p>`}
<p>${words.shared}</p>
<a class="button" href="${this.settings.portalUrl}/logout">${words.provider}</a>
<a class="button quiet" href="${this.links.to("login")}">${words.again}</a>`;
    // Redis is expected to be away now and then, and to catch up. A folder that fails is the server's fault.
    const status = shortfall === "notStored" && !this.sessions.store?.forAllServices ? 503 : 200;
    return pageAnswer(this.settings.site, language, { status, title: words.done, content });
  }
}

function bare(path: string): string {
  return path.replace(/\/$/, "");
}
