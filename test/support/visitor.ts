// An HTTP client that does what a browser does with cookies, redirects and forms, and nothing more.
import http from "node:http";
import https from "node:https";
import { buffer } from "node:stream/consumers";
import { PASSWORD } from "../../deploy/demo/provider.js";
import { lookup } from "./net.js";

export const PAGE = { accept: "text/html,*/*;q=0.8", "sec-fetch-mode": "navigate", "sec-fetch-dest": "document" };
export const FORM = { "content-type": "application/x-www-form-urlencoded" };

/** One request. `path` goes out untouched. `agents` has one for each protocol. */
export function ask(url, { body, form, agents, ...options } = {}) {
  const headers = form ? { ...FORM, ...options.headers } : options.headers;
  const all = {
    agent: agents?.[new URL(url).protocol] ?? false,
    lookup,
    maxHeaderSize: 128 * 1024,
    method: form ? "POST" : "GET",
    ...options,
    headers,
  };
  return new Promise((resolve, reject) => {
    const request = (String(url).startsWith("https") ? https : http).request(url, all, (response) => {
      buffer(response).then((bytes) => {
        const { statusCode: status, statusMessage, headers, rawHeaders } = response;
        const cookies = headers["set-cookie"] ?? [];
        resolve({
          url: String(url),
          status,
          statusMessage,
          headers,
          rawHeaders,
          cookies,
          bytes,
          text: bytes.toString(),
        });
      }, reject);
    });
    request.on("error", reject).end(form ? new URLSearchParams(form).toString() : body);
  });
}

const unescaped = (text) =>
  text
    .replaceAll("&lt;", "<")
    .replaceAll("&gt;", ">")
    .replaceAll("&quot;", '"')
    .replaceAll("&#39;", "'")
    .replaceAll("&amp;", "&");

export const linksIn = (page) =>
  [...page.text.matchAll(/<a class="button[^>]*href="([^"]*)"/g)].map(([, url]) => unescaped(url));
export const headingOf = (page) => unescaped(/<h1>(.*?)<\/h1>/.exec(page.text)?.[1] ?? "");

/** Where a browser goes on to at once. */
export const nextOf = ({ headers }) => headers.location ?? /^0; url=(.*)/.exec(headers.refresh ?? "")?.[1];

export function formIn(page) {
  const action = /<form[^>]*action="([^"]*)"/.exec(page.text)?.[1] ?? "";
  const inputs = [...page.text.matchAll(/<input type="hidden" name="(\w+)" value="([^"]*)"/g)];
  return {
    action: new URL(unescaped(action), page.url),
    fields: Object.fromEntries(inputs.map(([, name, value]) => [name, unescaped(value)])),
  };
}

export class Visitor {
  /** By host name, since cookies ignore ports. */
  jars = new Map();
  blocksCookies = false;
  /** Every answer, in order. */
  history = [];

  constructor(options = {}) {
    this.options = options;
  }

  jar(url) {
    const { hostname } = new URL(url);
    if (!this.jars.has(hostname)) this.jars.set(hostname, new Map());
    return this.jars.get(hostname);
  }

  cookieHeader(url, crossSitePost = false) {
    const sent = [...this.jar(url)].filter(([, { anySite }]) => anySite || !crossSitePost);
    return sent.map(([name, { value }]) => `${name}=${value}`).join("; ");
  }

  async ask(url, { crossSitePost, ...options } = {}) {
    const cookie = this.cookieHeader(url, crossSitePost);
    const headers = { ...this.options.headers, ...(cookie && { cookie }), ...options.headers };
    const answer = await ask(url, { ...this.options, ...options, headers });
    for (const line of this.blocksCookies ? [] : answer.cookies) {
      const [, name, value] = /^([^=]*)=([^;]*)/.exec(line);
      if (/Max-Age=0(;|$)|01 Jan 1970/.test(line)) this.jar(url).delete(name);
      else this.jar(url).set(name, { value, anySite: /SameSite=None/i.test(line) });
    }
    this.history.push(answer);
    return answer;
  }

  /** Navigates, following redirects and refreshes. */
  async open(url, options = {}) {
    let answer = await this.ask(url, { ...options, headers: { ...PAGE, ...options.headers } });
    for (let hops = 0; nextOf(answer); hops++) {
      if (hops > 19) throw new Error("redirect loop");
      answer = await this.ask(new URL(nextOf(answer), answer.url), { headers: PAGE });
    }
    return answer;
  }

  submit(page, more = {}) {
    const { action, fields } = formIn(page);
    const crossSitePost = action.hostname !== new URL(page.url).hostname;
    const headers = crossSitePost
      ? { origin: "null", "sec-fetch-site": "cross-site" }
      : { "sec-fetch-site": "same-origin" };
    return this.open(action, { form: { ...fields, ...more }, crossSitePost, headers });
  }

  /** Goes as far as the hand-off page, or whatever the portal shows in its place. */
  async reachHandOff(url, login) {
    let page = await this.open(url);
    if (page.text.includes('name="password"')) page = await this.submit(page, { login, password: PASSWORD });
    return /name="(id_token|error)"/.test(page.text) ? this.submit(page) : page;
  }

  async signIn(url, login) {
    const page = await this.reachHandOff(url, login);
    if (!formIn(page).fields.ticket)
      throw new Error(`no hand-off page: ${page.status} ${headingOf(page)} at ${page.url}`);
    return this.submit(page);
  }
}
