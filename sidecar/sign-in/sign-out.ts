// Signing out, by our own button or by the service's Logout.
import type { ServerResponse } from "node:http";
import { type Answer, withHeaders } from "../../shared/http/answer.js";
import { readForm } from "../../shared/http/form.js";
import { pathOf, type Request } from "../../shared/http/request.js";
import { isOwnWish, isPage, isSameOriginPost } from "../../shared/http/request-kind.js";
import { html } from "../../shared/pages/html.js";
import { languageOf } from "../../shared/pages/language.js";
import { pageAnswer } from "../../shared/pages/page.js";
import { Refusal } from "../../shared/pages/refusal.js";
import type { Question } from "../gate/decide.js";
import type { Session } from "../session/cookie.js";
import type { UserSeparation } from "../session/separate-users.js";
import type { Sessions } from "../session/sessions.js";
import type { SidecarSettings } from "../settings/variables.js";
import type { Links } from "./links.js";
import { type Shortfall, WORDS } from "./sign-out-wording.js";

type Needed = "site" | "origin" | "consumePath" | "portalUrl" | "logoutPaths" | "clearCookies";

export class SignOut {
  constructor(
    private readonly settings: Pick<SidecarSettings, Needed>,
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
${user && this.sessions.store && html`<button class="button quiet" type="submit" name="scope" value="all">${words.everywhere}</button>`}
</form>`;
    const answer = pageAnswer(site, language, { title: words.ask, content, formAction: "'self'" });
    // Under no-referrer the POST would carry `Origin: null`, which is all that an older browser has to show.
    return withHeaders(answer, { "Referrer-Policy": "same-origin" });
  }

  async post(request: Request, response: ServerResponse): Promise<Answer> {
    const { sessions } = this;
    if (!isSameOriginPost(request, this.settings.origin)) {
      throw new Refusal("cross_site", "foreign_sign_out", "the sign-out was posted from another origin");
    }
    const everywhere = (await readForm(request, response, 1024)).get("scope") === "all";
    const session = sessions.claimedBy(request);
    let shortfall: Shortfall | undefined = everywhere ? "onlyHere" : undefined;
    // A copy of a cookie that has been ended must not be able to end the user's later sessions.
    if (session && !sessions.revoked.has(session)) {
      // Without the list, this cookie may be such a copy.
      const wide = everywhere && sessions.ready;
      const shared = await sessions.end(session, wide);
      if (wide && sessions.store) shortfall = shared ? undefined : "delayed";
      request.user = session.user;
    }
    return this.signedOut(request, session, [], shortfall);
  }

  /** For a request that has shown in its own way that the person wants to leave. */
  async now(request: Request, session: Session): Promise<Answer> {
    await this.sessions.end(session);
    return this.signedOut(request, session, []);
  }

  isLogoutPath(target: string | undefined): boolean {
    // Frameworks redirect between /logout and /logout/, so both count.
    return this.settings.logoutPaths.some(({ plain }) => target !== undefined && bare(plain) === bare(pathOf(target)));
  }

  /** Whether this is the person's own request for the service's Logout. */
  isAskedBy(question: Question): boolean {
    return this.isLogoutPath(question.target) && isOwnWish(question, this.settings.origin);
  }

  /** Gives the page to show in place of the service's answer to its Logout, or adds to that answer's `headers`. */
  afterService(request: Request, session: Session | undefined, headers: string[]): Answer | undefined {
    const theirs = headers.filter((_, at) => at % 2 === 1 && headers[at - 1]?.toLowerCase() === "set-cookie");
    if (isPage(request.headers)) return this.signedOut(request, session, theirs);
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

  private signedOut(request: Request, session: Session | undefined, theirs: string[], shortfall?: Shortfall): Answer {
    const cookies = [this.sessions.cookies.clear(), ...theirs, ...this.clearing(request, session)];
    // The Back button shows a page from the cache without asking whether it may.
    return withHeaders(
      { ...this.page(request, shortfall), cookies },
      this.separation && { "Clear-Site-Data": '"cache"' },
    );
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
    return pageAnswer(this.settings.site, language, { title: words.done, content });
  }
}

function bare(path: string): string {
  return path.replace(/\/$/, "");
}
