import type { Answer } from "../shared/http/answer.js";
import type { Site } from "../shared/pages/branding.js";
import { html } from "../shared/pages/html.js";
import type { Language } from "../shared/pages/language.js";
import { pageAnswer } from "../shared/pages/page.js";
import type { PortalSettings } from "./settings/config-file.js";
import type { RegisteredService } from "./settings/registry.js";
import type { Begun } from "./sign-in/state.js";

const WORDS = {
  en: {
    services: "Choose a service",
    none: "No service has been added yet.",
    continueTo: (name: string): string => `Continue to ${name}`,
    as: ["You are signed in as ", "."],
    continue: "Continue",
    other: "Use another account",
    close: "Close your browser to finish",
    closeWhy: "Your school account cannot be signed out from here, so close every window of the browser.",
    all: "See all services",
  },
  zh: {
    services: "请选择服务",
    none: "尚未添加任何服务。",
    continueTo: (name: string): string => `继续前往 ${name}`,
    as: ["当前登录的账号是 ", "。"],
    continue: "继续",
    other: "换一个账号",
    close: "请关闭浏览器以完成退出",
    closeWhy: "无法从这里退出学校账号，请关闭浏览器的所有窗口。",
    all: "查看所有服务",
  },
} as const;

export interface HandOff {
  readonly service: RegisteredService;
  readonly fields: Readonly<Record<string, string | undefined>>;
  readonly account: string;
  readonly switchUrl: string;
}

export function loginUrl(baseUrl: string, { serviceId, serviceState: state, page }: Begun): string {
  return `${baseUrl}/login?${new URLSearchParams({ svc: serviceId, ...(state && { state }), ...(page && { page }) })}`;
}

export function serviceListPage({ site, services, baseUrl }: PortalSettings, language: Language): Answer {
  const items = [...services.values()].map(
    ({ serviceId, displayName }) =>
      html`<li><a class="button quiet" href="${loginUrl(baseUrl, { serviceId })}">${displayName}</a></li>\n`,
  );
  const content = items.length > 0 ? html`<ul>\n${items}</ul>` : html`<p>${WORDS[language].none}</p>`;
  return pageAnswer(site, language, { title: WORDS[language].services, content });
}

export function handOffPage(site: Site, language: Language, { service, fields, account, switchUrl }: HandOff): Answer {
  const words = WORDS[language];
  const inputs = Object.entries(fields).flatMap(([name, value]) =>
    value === undefined ? [] : html`<input type="hidden" name="${name}" value="${value}">\n`,
  );
  const content = html`<p>${words.as[0]}<strong>${account}</strong>${words.as[1]}</p>
<form method="POST" action="${service.origin}${service.consumePath}">
${inputs}<button class="button" type="submit" autofocus>${words.continue}</button>
</form>
<a class="button quiet" href="${switchUrl}">${words.other}</a>`;
  const formAction = [service.origin, ...service.formActionOrigins].join(" ");
  return pageAnswer(site, language, { title: words.continueTo(service.displayName), content, formAction });
}

/** For a provider that has no end-session endpoint. */
export function closeBrowserPage({ site, baseUrl }: PortalSettings, language: Language): Answer {
  const words = WORDS[language];
  const content = html`<p>${words.closeWhy}</p>\n<a class="button quiet" href="${baseUrl}/">${words.all}</a>`;
  return pageAnswer(site, language, { title: words.close, content });
}
