// The service's own sign-out paths, which end the sidecar's session too.
import type { IncomingHttpHeaders } from "node:http";
import { pathOf } from "../../shared/http/request.js";
import type { Question } from "../gate/decide.js";
import type { RulePath } from "../gate/rules.js";

export function isLogoutPath(paths: readonly RulePath[], target: string | undefined): boolean {
  if (paths.length === 0 || target === undefined) return false;
  // Frameworks redirect between /logout and /logout/, so both count.
  const bare = (path: string): string => path.replace(/\/$/, "");
  return paths.some(({ plain }) => bare(plain) === bare(pathOf(target)));
}

/** Whether the person asked for this, as against another site, a prefetch, or an image in someone's post. */
export function isOwnWish({ method, headers }: Question, origin: string): boolean {
  if (method === "HEAD" || method === "OPTIONS" || isPrefetch(headers)) return false;
  if (!["document", "empty"].includes(headers["sec-fetch-dest"] ?? "document")) return false;
  const site = headers["sec-fetch-site"];
  if (site !== undefined) return site === "same-origin" || site === "none";
  // An older browser's GET shows nothing if the other site hides the Referer, so there it must show our own.
  if (method === "GET" && headers.accept?.includes("text/html"))
    return headers.referer?.startsWith(`${origin}/`) ?? false;
  return `${headers.origin ?? headers.referer ?? origin}/`.startsWith(`${origin}/`);
}

export function isPrefetch(headers: IncomingHttpHeaders): boolean {
  return (headers["sec-purpose"] ?? headers.purpose ?? headers["x-purpose"] ?? headers["x-moz"]) !== undefined;
}
