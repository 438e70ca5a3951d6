// The headers that the service receives: the client's, cleaned, and then ours.
import { OWN_COOKIE } from "../../shared/http/cookies.js";
import { trimCookie } from "../../shared/http/set-cookie.js";
import type { Session } from "../session/cookie.js";
import { GROUPS_HEADER, type HeaderKind, kindOfHeader, namedInConnection } from "./header-names.js";

export interface ClientHeaders {
  /** Names and values in turn, as they came. */
  readonly rawHeaders: readonly string[];
  readonly headers: { readonly connection?: string | undefined };
}

const MAX_NAMES = 1000;

export class RequestHeaders {
  private readonly host: string;
  private readonly proto: string;
  private readonly kinds = new Map<string, HeaderKind>();

  constructor(
    origin: string,
    private readonly userHeader: string,
  ) {
    const url = new URL(origin);
    this.host = url.host;
    this.proto = url.protocol.slice(0, -1);
  }

  kindOf(name: string): HeaderKind {
    let kind = this.kinds.get(name);
    if (kind === undefined) {
      kind = kindOfHeader(name, this.userHeader);
      if (this.kinds.size >= MAX_NAMES) this.kinds.clear();
      if (name.length <= 64) this.kinds.set(name, kind);
    }
    return kind;
  }

  /** Identity goes in last, so that nothing a client sends can take it out again. */
  forService(
    { rawHeaders, headers }: ClientHeaders,
    forwardedFor: string,
    session: Session | undefined,
    withheld?: ReadonlySet<string>,
  ): string[] {
    const hopByHop = namedInConnection(headers.connection);
    const out = ["Host", this.host];
    for (let at = 0; at < rawHeaders.length; at += 2) {
      const name = rawHeaders[at] as string;
      const value = rawHeaders[at + 1] as string;
      const kind = this.kindOf(name);
      if (kind !== "length" && hopByHop?.has(name.toLowerCase())) continue;
      if (kind === "ordinary" || kind === "length") out.push(name, value);
      else if (kind === "cookie") {
        const others = cookiesForService(value, withheld);
        if (others !== "") out.push(name, others);
      }
    }
    out.push("X-Forwarded-For", forwardedFor, "X-Forwarded-Proto", this.proto, "X-Forwarded-Host", this.host);
    if (session) out.push(this.userHeader, encodeUser(session.user));
    if (session?.roles.length) out.push(GROUPS_HEADER, session.roles.join(","));
    return out;
  }
}

/** Percent-encodes `%` and every byte outside `!` to `~`. */
export function encodeUser(user: string): string {
  return user.replace(/[^!-$&-~]+/g, encodeURIComponent);
}

/** Takes out our own cookies and those withheld, and leaves the rest byte for byte as they were. */
export function cookiesForService(header: string, withheld?: ReadonlySet<string>): string {
  const passes = (cookie: string): boolean => !OWN_COOKIE.test(cookie) && !withheld?.has(trimCookie(cookie));
  if (!header.includes(";")) return passes(header) ? header : "";
  return header
    .split(";")
    .filter(passes)
    .join(";")
    .replace(/^[ \t]+/, "");
}
