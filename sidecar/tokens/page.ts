import { type Answer, withHeaders } from "../../shared/http/answer.js";
import type { Site } from "../../shared/pages/branding.js";
import { html } from "../../shared/pages/html.js";
import type { Language } from "../../shared/pages/language.js";
import { pageAnswer } from "../../shared/pages/page.js";
import type { TokenList } from "./list.js";

export const MAX_LABEL = 64;
export const MAX_TOKENS = 20;

const WORDS = {
  en: {
    title: "Your tokens",
    what: ["A token lets a program, such as git or a calendar, use this service as ", ". Give it as the password."],
    label: "Name of the program or device",
    make: "Make a token",
    once: "Copy your new token now. It will not be shown again.",
    list: "In use",
    until: "Expires on ",
    delete: "Delete",
    badLabel: `Give it a name of up to ${MAX_LABEL} characters, on one line.`,
    labelTaken: "You have a token of that name. Delete it first, or choose another name.",
    tooMany: `You can have ${MAX_TOKENS} tokens. Delete one first.`,
    noRoom: "Too many tokens have been made lately. Try again when older ones have expired.",
  },
  zh: {
    title: "你的令牌",
    what: ["令牌可让 git、日历等程序以账号 ", " 的身份使用此服务。请将令牌作为密码填入。"],
    label: "程序或设备的名称",
    make: "创建令牌",
    once: "请立即复制新令牌，它不会再次显示。",
    list: "使用中",
    until: "到期日：",
    delete: "删除",
    badLabel: `请输入名称，不超过 ${MAX_LABEL} 个字符，且不能换行。`,
    labelTaken: "已有同名令牌。请先删除它，或换一个名称。",
    tooMany: `最多只能有 ${MAX_TOKENS} 个令牌，请先删除一个。`,
    noRoom: "近期创建的令牌过多，请等较早的令牌到期后再试。",
  },
} as const;

export interface TokensView {
  readonly action: string;
  readonly user: string;
  readonly tokens: ReturnType<TokenList["of"]>;
  readonly secret?: string;
  readonly problem?: "badLabel" | "labelTaken" | "tooMany" | "noRoom";
}

export function tokensPage(
  site: Site,
  language: Language,
  { action, user, tokens, secret, problem }: TokensView,
): Answer {
  const words = WORDS[language];
  const rows = tokens.map(
    ({ id, label, session }) => html`<li><strong>${label}</strong>
<span>${words.until}${new Date(session.expiresAt * 1000).toJSON().slice(0, 10)}</span>
<form method="POST" action="${action}"><button class="button quiet" name="delete" value="${id}" aria-label="${words.delete} ${label}">${words.delete}</button></form></li>\n`,
  );
  const content = html`<p>${words.what[0]}<strong>${user}</strong>${words.what[1]}</p>
${secret && html`<p><strong>${words.once}</strong><code class="secret">${secret}</code></p>`}
${problem && html`<p role="alert"><strong>${words[problem]}</strong></p>`}
<form method="POST" action="${action}">
<label for="name">${words.label}</label>
<input id="name" name="name" maxlength="${String(MAX_LABEL)}" required autocomplete="off"${!secret && html` autofocus`}>
<button class="button" type="submit">${words.make}</button>
</form>
${rows.length > 0 && html`<h2>${words.list}</h2>\n<ul class="rows">\n${rows}</ul>`}`;
  const page = pageAnswer(site, language, {
    status: problem ? 400 : 200,
    title: words.title,
    content,
    formAction: "'self'",
  });
  // A script of the service's that opens this page gets no hold of it.
  return withHeaders(page, { "Cross-Origin-Opener-Policy": "same-origin" });
}
