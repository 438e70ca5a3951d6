import type { ServerResponse } from "node:http";
import { type Answer, withHeaders } from "../../shared/http/answer.js";
import { readForm } from "../../shared/http/form.js";
import type { Request } from "../../shared/http/request.js";
import { html } from "../../shared/pages/html.js";
import { languageOf } from "../../shared/pages/language.js";
import { pageAnswer } from "../../shared/pages/page.js";
import { Refusal } from "../../shared/pages/refusal.js";
import type { Session } from "../session/cookie.js";
import { revocationOfSession, revocationOfUser } from "../session/revocation-list.js";
import type { Sidecar } from "../sidecar.js";

const WORDS = {
  en: {
    ask: "Sign out?",
    as: ["You are signed in as ", "."],
    here: "Sign out",
    everywhere: "Sign out of all services",
    done: "You are signed out",
    shared: "On a shared computer, or to change accounts, sign out of your school account too.",
    delayed: "Other services have not been told yet; they will be as soon as they can be reached.",
    onlyHere: "You may still be signed in to other services; sign out of each of them too.",
    provider: "Sign out of my school account",
    again: "Sign in again",
  },
  zh: {
    ask: "要退出登录吗？",
    as: ["当前登录的账号是 ", "。"],
    here: "退出登录",
    everywhere: "退出所有服务",
    done: "你已退出登录",
    shared: "如果使用的是公用电脑，或需要更换账号，请同时退出学校账号。",
    delayed: "其他服务尚未收到通知，连接恢复后会立即通知。",
    onlyHere: "你可能仍登录着其他服务，请逐一退出。",
    provider: "退出学校账号",
    again: "重新登录",
  },
} as const;

/** How "all services" fell short. */
type Shortfall = "delayed" | "onlyHere";

export function signOutPage(sidecar: Sidecar, request: Request): Answer {
  const session = sidecar.sessions.read(request.headers.cookie, sidecar.clock());
  if (!session && sidecar.settings.clearCookies.length === 0) return signedOutPage(sidecar, request, undefined);
  const language = languageOf(request.headers["accept-language"]);
  const words = WORDS[language];
  const content = html`${session && html`<p>${words.as[0]}<strong>${session.user}</strong>${words.as[1]}</p>`}
<form method="POST" action="${sidecar.settings.consumePath}/logout">
<button class="button" type="submit" autofocus>${words.here}</button>
${session && sidecar.redis && html`<button class="button quiet" type="submit" name="scope" value="all">${words.everywhere}</button>`}
</form>`;
  const answer = pageAnswer(sidecar.site, language, { title: words.ask, content, formAction: "'self'" });
  // Under no-referrer the POST would carry `Origin: null`, which is all that an older browser has to show.
  return withHeaders(answer, { "Referrer-Policy": "same-origin" });
}

export async function signOut(sidecar: Sidecar, request: Request, response: ServerResponse): Promise<Answer> {
  if (!isSameOrigin(request, sidecar.settings.origin)) {
    throw new Refusal("cross_site", "foreign_sign_out", "the sign-out was posted from another origin");
  }
  const everywhere = (await readForm(request, response, 1024)).get("scope") === "all";
  const session = sidecar.sessions.read(request.headers.cookie, sidecar.clock());
  let shortfall: Shortfall | undefined = everywhere ? "onlyHere" : undefined;
  // A copy of a cookie that has been ended must not be able to end the user's later sessions.
  if (session && !sidecar.ended.has(session)) {
    // Without the list, this cookie may be such a copy.
    const wide = everywhere && sidecar.knowsEndings;
    const shared = await endSession(sidecar, session, wide);
    if (wide && sidecar.redis) shortfall = shared ? undefined : "delayed";
    request.user = session.user;
  }
  return signedOut(sidecar, request, session, [], shortfall);
}

/** Says whether Redis took it, if there is one. */
export async function endSession(sidecar: Sidecar, session: Session, everywhere = false): Promise<boolean | undefined> {
  const ending = everywhere
    ? revocationOfUser(session.user, Math.max(sidecar.clock(), session.issuedAt))
    : revocationOfSession(session, sidecar.settings.serviceId);
  sidecar.ended.add(ending);
  const shared = await sidecar.redis?.share(ending);
  sidecar.log.info({ user: session.user, ticket_id: session.ticketId, everywhere, shared }, "signed out");
  return shared;
}

/** The answer to a sign-out. `theirs` are Set-Cookie values of the service's. */
export function signedOut(
  sidecar: Sidecar,
  request: Request,
  session: Session | undefined,
  theirs: readonly string[],
  shortfall?: Shortfall,
): Answer {
  const cookies = [sidecar.sessions.clear(), ...theirs, ...leavingCookies(sidecar, request, session)];
  // The Back button shows a page from the cache without asking whether it may.
  const headers = sidecar.separation && { "Clear-Site-Data": '"cache"' };
  return withHeaders({ ...signedOutPage(sidecar, request, shortfall), cookies }, headers);
}

export function leavingCookies(
  { settings, separation }: Sidecar,
  request: Request,
  session: Session | undefined,
): string[] {
  const secure = settings.origin.startsWith("https:") ? "; Secure" : "";
  const named = settings.clearCookies.map(({ name, path }) => `${name}=; Max-Age=0; Path=${path}${secure}`);
  return [...named, ...(separation?.leave(request, session) ?? [])];
}

// Browsers send at least one of the two with every POST. A client that sends neither carries nobody else's cookie.
function isSameOrigin({ headers }: Request, origin: string): boolean {
  const site = headers["sec-fetch-site"];
  return site === undefined ? (headers.origin ?? origin) === origin : site === "same-origin";
}

export function signedOutPage(sidecar: Sidecar, request: Request, shortfall: Shortfall | undefined): Answer {
  const language = languageOf(request.headers["accept-language"]);
  const words = WORDS[language];
  const content = html`${shortfall && html`<p><strong>${words[shortfall]}</strong></p>`}
<p>${words.shared}</p>
<a class="button" href="${sidecar.settings.portalUrl}/logout">${words.provider}</a>
<a class="button quiet" href="${sidecar.url("login")}">${words.again}</a>`;
  return pageAnswer(sidecar.site, language, { title: words.done, content });
}
