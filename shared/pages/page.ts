import type { Answer } from "../http/answer.js";
import type { Site } from "./branding.js";
import { Html, html } from "./html.js";
import type { Language } from "./language.js";

export interface Page {
  readonly status?: number;
  readonly title: string;
  readonly content: Html;
  /** Finds the log line of a failure. */
  readonly reference?: string;
  /** The sources of `form-action`. */
  readonly formAction?: string;
  /** The sources of `frame-ancestors`. Never for a page with a form. */
  readonly framedBy?: string | undefined;
  /** The origins whose pages it embeds. */
  readonly objects?: string;
  /** Only the title, as one line inside another page. */
  readonly inline?: true;
}

const FOOTER = {
  en: { reference: "Reference: ", help: "Need help? " },
  zh: { reference: "参考编号：", help: "需要帮助？" },
} as const;

export function pageAnswer(site: Site, language: Language, page: Page): Answer {
  const { status = 200, title, content, reference, formAction = "'none'", framedBy = "'none'" } = page;
  const notes = [
    reference && html`<p>${FOOTER[language].reference}<code>${reference}</code></p>`,
    site.helpContact && html`<p>${FOOTER[language].help}${contact(site.helpContact)}</p>`,
  ].filter((note) => note instanceof Html);
  const document = html`<!doctype html>
<html lang="${language === "zh" ? "zh-Hans" : "en"}">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>${title}</title>
<style>${new Html(site.css)}</style>
</head>
<body${page.inline && html` class="inline"`}>
${site.name && html`<header>${site.name}</header>`}
<main>
<h1>${title}</h1>
${content}
</main>
${notes.length > 0 && html`<footer>${notes}</footer>`}
</body>
</html>
`;
  const policy = `default-src 'none'; form-action ${formAction}; frame-ancestors ${framedBy}; base-uri 'none'`;
  const headers = {
    "Content-Type": "text/html; charset=utf-8",
    "Content-Security-Policy": `${policy}; style-src ${site.cssHash}${page.objects ? `; object-src ${page.objects}; frame-src ${page.objects}` : ""}`,
    // Under no-referrer a POST would carry `Origin: null`, which is all that an older browser has to show against CSRF.
    "Referrer-Policy": formAction === "'self'" ? "same-origin" : "no-referrer",
  };
  return { status, headers, body: document.markup };
}

function contact(helpContact: string): Html {
  if (/^https:\/\/\S+$/.test(helpContact)) return html`<a href="${helpContact}">${helpContact}</a>`;
  if (/^[\w.+-]+@[\w.-]+$/.test(helpContact)) return html`<a href="mailto:${helpContact}">${helpContact}</a>`;
  return html`${helpContact}`;
}
