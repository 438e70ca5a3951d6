// A service that knows nothing of signing in. It only reads two headers.
import type { RequestListener } from "node:http";
import { html } from "../../shared/pages/html.js";
import { plainPage } from "./plain-page.js";

export function createService(name: string, otherName: string, otherUrl: string): RequestListener {
  return ({ headers, url = "" }, response) => {
    const content = html`<p>X-Remote-User: <strong id="user">${String(headers["x-remote-user"])}</strong></p>
<p>X-Remote-Groups: <strong id="groups">${String(headers["x-remote-groups"] ?? "none")}</strong></p>
<p>You asked for <code id="target">${url}</code>.</p>
<ul>
<li><a href="${otherUrl}">${otherName}</a>, which needs no password now
<li><a href="/admin/">The admin pages</a>, for teachers only
<li><a href="/dp42ik/logout">Sign out</a>
</ul>`;
    response.writeHead(200, { "Content-Type": "text/html; charset=utf-8" }).end(plainPage(name, content));
  };
}
