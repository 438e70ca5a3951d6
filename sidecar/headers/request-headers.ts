// The headers that the service receives: the client's, cleaned, and then ours.
import type { IncomingHttpHeaders } from "node:http";
import { trimCookie } from "../../shared/http/set-cookie.js";
import { type HeaderKind, kindOfHeader, namedInConnection } from "./header-names.js";
import { type Identity, type IdentityHeaders, identityHeaders } from "./identity-headers.js";
import { tokenIn } from "./personal-token.js";
import type { TrustedProxies } from "./trusted-proxies.js";

export interface ClientHeaders {
  readonly socket: { readonly remoteAddress?: string | undefined };
  /** Names and values in turn, as they came. */
  readonly rawHeaders: readonly string[];
  readonly headers: IncomingHttpHeaders;
}

// Each cookie that OWN_COOKIE matches, with the semicolon before it.
const OWN_COOKIES = /(?:^|;)\s*(?:__Host-)?dp42ik_[^;]*/gi;
const MAX_NAMES = 1000;

export class RequestHeaders {
  private readonly host: string;
  private readonly proto: string;
  private readonly kinds = new Map<string, HeaderKind>();
  private readonly told = new WeakMap<Identity, readonly string[]>();

  constructor(
    origin: string,
    readonly identity: IdentityHeaders,
    private readonly proxies: TrustedProxies,
  ) {
    const url = new URL(origin);
    this.host = url.host;
    this.proto = url.protocol.slice(0, -1);
  }

  kindOf(name: string): HeaderKind {
    let kind = this.kinds.get(name);
    if (kind === undefined) {
      kind = kindOfHeader(
        name,
        this.identityOf(undefined).map(([own]) => own),
      );
      if (this.kinds.size >= MAX_NAMES) this.kinds.clear();
      if (name.length <= 64) this.kinds.set(name, kind);
    }
    return kind;
  }

  /** Identity goes in last, so that nothing a client sends can take it out again. */
  forService(client: ClientHeaders, who: Identity | undefined, withheld?: ReadonlySet<string>): string[] {
    const { socket, rawHeaders, headers } = client;
    const hopByHop = namedInConnection(headers.connection);
    const out = ["Host", this.host];
    for (let at = 0; at < rawHeaders.length; at += 2) {
      const name = rawHeaders[at] as string;
      const value = rawHeaders[at + 1] as string;
      const kind = this.kindOf(name);
      if (kind !== "length" && hopByHop?.has(name.toLowerCase())) continue;
      if (kind === "ordinary" || kind === "length") out.push(name, value);
      else if (kind === "authorization" && tokenIn(value) === undefined) out.push(name, value);
      else if (kind === "cookie") {
        const others = cookiesForService(value, withheld);
        if (others !== "") out.push(name, others);
      }
    }
    const forwardedFor = this.proxies.forwardedFor(socket.remoteAddress, headers["x-forwarded-for"]?.toString());
    out.push("X-Forwarded-For", forwardedFor, "X-Forwarded-Proto", this.proto, "X-Forwarded-Host", this.host);
    if (who) out.push(...(this.told.get(who) ?? this.tell(who)));
    return out;
  }

  identityOf(who: Identity | undefined): [string, string][] {
    return identityHeaders(this.identity, who);
  }

  private tell(who: Identity): readonly string[] {
    const headers = this.identityOf(who).flatMap((header) => (header[1] === "" ? [] : header));
    this.told.set(who, headers);
    return headers;
  }
}

/** Takes out our own cookies and those withheld, and leaves the rest byte for byte as they were. */
export function cookiesForService(header: string, withheld?: ReadonlySet<string>): string {
  const theirs = header.replace(OWN_COOKIES, "");
  const cookies = theirs.startsWith(";") && !header.startsWith(";") ? theirs.slice(1) : theirs;
  const pairs = withheld?.size ? cookies.split(";").filter((pair) => !withheld.has(trimCookie(pair))) : [cookies];
  return pairs.join(";").replace(/^[ \t]+/, "");
}
