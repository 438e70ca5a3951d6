import { type Html, html } from "../../shared/pages/html.js";

/** Deliberately unlike the product's pages: these stand for other people's software. */
export function plainPage(title: string, content: Html): string {
  return html`<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>${title}</title>
<body style="font-family: serif; max-width: 36em; margin: 3em auto; padding: 0 1em">
<h1>${title}</h1>
${content}`.markup;
}
