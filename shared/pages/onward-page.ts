import type { IncomingHttpHeaders, IncomingMessage } from "node:http";
import { type Answer, redirect, withHeaders } from "../http/answer.js";
import type { Site } from "./branding.js";
import { html } from "./html.js";
import { languageOf } from "./language.js";
import { pageAnswer } from "./page.js";

const WORDS = { en: ["One moment", "Go on"], zh: ["请稍候", "继续前往"] } as const;

/**
 * Sends a browser on by a page that refreshes at once, and any other client by a 303. Chromium holds every redirect
 * after a form's POST to the form-action of the page that had the form; a page ends that chain.
 */
export function onward(site: Site, { headers }: IncomingMessage, url: string, cookies: readonly string[] = []): Answer {
  return headers.accept?.includes("text/html")
    ? { ...onwardPage(site, headers, url), cookies }
    : redirect(303, url, cookies);
}

export function onwardPage(site: Site, headers: IncomingHttpHeaders, url: string): Answer {
  const language = languageOf(headers["accept-language"]);
  const [title, step] = WORDS[language];
  const page = pageAnswer(site, language, { title, content: html`<a class="button" href="${url}">${step}</a>` });
  return withHeaders(page, { Refresh: `0; url=${url}` });
}
