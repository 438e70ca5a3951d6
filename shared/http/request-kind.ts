// What a request's headers show of who made it, and why.
import type { IncomingHttpHeaders } from "node:http";

interface Asking {
  readonly method?: string | undefined;
  readonly headers: IncomingHttpHeaders;
}

/** Whether a person is opening a page, as against a form, an image, a frame, a script's request or a prefetch. */
export function isNavigation({ method, headers }: Asking): boolean {
  return method === "GET" && !isPrefetch(headers) && isPage(headers);
}

/** Whether the request shows that it is not a person's own visit. One that shows nothing, as curl's, is taken for one. */
export function isBystander({ method, headers }: Asking): boolean {
  return method === "HEAD" || isPrefetch(headers) || (headers["sec-fetch-dest"] !== undefined && !isPage(headers));
}

export function isBrowser({ method = "GET", headers }: Asking): boolean {
  const agent = headers["user-agent"] ?? "";
  // Calendar and file clients borrow a browser's name, and this one its engine too.
  if (agent.includes("Thunderbird/")) return false;
  if (headers["sec-fetch-dest"] !== undefined || headers["sec-fetch-site"] !== undefined) return true;
  const likeBrowser = agent.startsWith("Mozilla/") || (headers.accept ?? "").includes("text/html");
  return likeBrowser && !["PROPFIND", "REPORT", "OPTIONS"].includes(method);
}

export function isFrame(headers: IncomingHttpHeaders): boolean {
  return ["iframe", "frame", "embed", "object"].includes(headers["sec-fetch-dest"] ?? "");
}

/** Office tries a link itself, and gives the browser the last URL that it was redirected to, or nothing after a 401. */
export function isOffice({ method, headers }: Asking): boolean {
  return (method === "GET" || method === "HEAD") && /ms-?office/i.test(headers["user-agent"] ?? "");
}

/** Whether the answer will fill a tab. */
export function isPage(headers: IncomingHttpHeaders): boolean {
  if (headers["sec-websocket-key"]) return false;
  const destination = headers["sec-fetch-dest"];
  const navigates = headers["sec-fetch-mode"] === "navigate";
  // A navigation that went through a service worker has the destination "empty".
  if (destination !== undefined) return destination === "document" || (destination === "empty" && navigates);
  return (
    navigates || (headers["x-requested-with"] !== "XMLHttpRequest" && (headers.accept ?? "").includes("text/html"))
  );
}

/** Whether the person asked for this, as against another site, a prefetch, or an image in someone's post. */
export function isOwnWish({ method, headers }: Asking, origin: string): boolean {
  if (method === "HEAD" || method === "OPTIONS" || isPrefetch(headers)) return false;
  if (!["document", "empty"].includes(headers["sec-fetch-dest"] ?? "document")) return false;
  const site = headers["sec-fetch-site"];
  if (site !== undefined) return site === "same-origin" || site === "none";
  // An older browser's GET shows nothing if the other site hides the Referer, so there it must show our own.
  if (method === "GET" && isPage(headers)) return headers.referer?.startsWith(`${origin}/`) ?? false;
  return `${headers.origin ?? headers.referer ?? origin}/`.startsWith(`${origin}/`);
}

/** Browsers send one of the two with every POST. A client that sends neither carries nobody else's cookie. */
export function isSameOriginPost({ headers }: Asking, origin: string): boolean {
  const site = headers["sec-fetch-site"];
  return site === undefined ? (headers.origin ?? origin) === origin : site === "same-origin";
}

function isPrefetch(headers: IncomingHttpHeaders): boolean {
  return (headers["sec-purpose"] ?? headers.purpose ?? headers["x-purpose"] ?? headers["x-moz"]) !== undefined;
}
