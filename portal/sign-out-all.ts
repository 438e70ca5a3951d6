// Passes a sign-out on. The page embeds one object for each sidecar, so the browser tells them all at once, with no
// cookie. Each sidecar's own answer is its confirmation, and a browser shows an object's contents if that fails.
import type { Answer } from "../shared/http/answer.js";
import { queryOf, type Request } from "../shared/http/request.js";
import { html } from "../shared/pages/html.js";
import { languageOf } from "../shared/pages/language.js";
import { pageAnswer } from "../shared/pages/page.js";
import { Refusal } from "../shared/pages/refusal.js";
import { openNotice, sealNotice } from "../shared/ticket/notice.js";
import type { PortalSettings } from "./settings/config-file.js";
import { keyringOf } from "./settings/registry.js";

const WORDS = {
  en: {
    title: "Signing out of all services",
    each: [
      "Each service confirms below for ",
      ". Where one does not, you may still be signed in to it, so close the browser.",
    ],
    unconfirmed: "✗ Not confirmed",
    byHand: "Sign out there yourself.",
    provider: "Sign out of my school account",
  },
  zh: {
    title: "正在退出所有服务",
    each: ["以下各服务会分别确认账号 ", " 已退出。未确认的服务可能仍处于登录状态，请关闭浏览器。"],
    unconfirmed: "✗ 未确认",
    byHand: "请前往该服务自行退出。",
    provider: "退出学校账号",
  },
} as const;

export function signOutAll({ site, services, baseUrl }: PortalSettings, request: Request, now: number): Answer {
  const query = queryOf(request);
  const from = services.get(query.get("svc") ?? "");
  // One for each of the sidecar's keys, since it cannot know which we have.
  const [notice] = from
    ? query
        .getAll("notice")
        .slice(0, 8)
        .flatMap((text) => openNotice(text, keyringOf(from), "portal", now) ?? [])
    : [];
  if (!notice) {
    const detail = "the notice is over two minutes old, or was not sealed with the key of the service that it names";
    throw new Refusal("notice_refused", "notice_invalid", detail);
  }
  const language = languageOf(request.headers["accept-language"]);
  const words = WORDS[language];
  const passedOn = { user: notice.user, upTo: Math.min(notice.upTo, now) };
  const items = [...services.values()].map((service) => {
    const { displayName, origin, consumePath, hasSidecar } = service;
    const url = `${origin}${consumePath}/logout/notice?notice=${sealNotice(passedOn, keyringOf(service), "sidecar")}`;
    const outcome = hasSidecar
      ? html`<object type="text/html" data="${url}" title="${displayName}">${words.unconfirmed}</object>`
      : html`<a href="${origin}/">${words.byHand}</a>`;
    return html`<li><strong>${displayName}</strong>${outcome}</li>\n`;
  });
  const content = html`<p>${words.each[0]}<strong>${notice.user}</strong>${words.each[1]}</p>
<ul class="rows">\n${items}</ul>
<a class="button" href="${baseUrl}/logout">${words.provider}</a>`;
  const objects = [...new Set([...services.values()].map(({ origin }) => origin))].join(" ");
  return pageAnswer(site, language, { title: words.title, content, objects });
}
