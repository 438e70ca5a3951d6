// The headers that the client receives: the service's, less those about the connection.
import { OWN_COOKIE } from "../../shared/http/cookies.js";
import { namedInConnection } from "./header-names.js";

export interface ResponseHead {
  /** Names and values in turn, one character for each byte. */
  readonly headers: string[];
  /** Absent for an answer of unknown length. */
  readonly length: number | undefined;
  readonly eventStream: boolean;
  /** Its Set-Cookie values. */
  readonly cookies: readonly string[];
  readonly mentionsCaching: boolean;
  /** The protocol that a 101 switches to. */
  readonly upgrade: string | undefined;
}

export class ResponseHeaders {
  /** The ways in which a service that does not know its public origin spells its own. */
  private readonly aliases: readonly string[];

  constructor(
    private readonly origin: string,
    upstream: URL | undefined,
  ) {
    const { host, hostname } = new URL(origin);
    const aliases = [`http://${host}`];
    if (upstream?.port) aliases.push(upstream.origin, `${upstream.protocol}//${hostname}:${upstream.port}`);
    else if (upstream) aliases.push(upstream.origin, `${upstream.origin}:${upstream.protocol === "http:" ? 80 : 443}`);
    this.aliases = aliases;
  }

  /** Throws if the answer cannot be passed on faithfully. */
  forClient(raw: readonly Buffer[]): ResponseHead {
    let headers: string[] = [];
    let lengthName = "";
    let length: string | undefined;
    let eventStream = false;
    let mentionsCaching = false;
    const cookies: string[] = [];
    let connection: string | undefined;
    let upgrade: string | undefined;
    for (let at = 0; at < raw.length; at += 2) {
      const name = (raw[at] as Buffer).toString("latin1");
      const value = (raw[at + 1] as Buffer).toString("latin1");
      switch (name.toLowerCase()) {
        case "content-length":
          lengthName = name;
          length = value;
          break;
        case "connection":
          connection = connection === undefined ? value : `${connection},${value}`;
          break;
        case "upgrade":
          upgrade = value.trim();
          break;
        case "transfer-encoding":
          if (value.trim().toLowerCase() !== "chunked") throw new Error("the answer has an unknown Transfer-Encoding");
          break;
        case "keep-alive":
        case "proxy-connection":
        case "trailer":
          break;
        case "content-type":
          eventStream = /^text\/event-stream/i.test(value);
          headers.push(name, value);
          break;
        case "location":
        case "content-location":
          headers.push(name, this.publicUrl(value));
          break;
        case "refresh":
          headers.push(
            name,
            value.replace(/https?:\/\/.*/i, (url) => this.publicUrl(url)),
          );
          break;
        case "set-cookie":
          // A service may not replace a session, its own sidecar's or a sibling's.
          if (OWN_COOKIE.test(value)) break;
          cookies.push(value);
          headers.push(name, value);
          break;
        case "cache-control":
        case "expires":
          mentionsCaching = true;
          headers.push(name, value);
          break;
        default:
          headers.push(name, value);
      }
    }
    const hopByHop = namedInConnection(connection);
    if (hopByHop) headers = headers.filter((_, at, all) => !hopByHop.has((all[at - (at % 2)] as string).toLowerCase()));
    // Last, because Node re-encodes a Content-Disposition that follows it, which spoils bytes outside ASCII.
    if (length !== undefined) headers.push(lengthName, length);
    return {
      headers,
      length: length === undefined ? undefined : Number(length),
      eventStream,
      cookies,
      mentionsCaching,
      upgrade,
    };
  }

  private publicUrl(url: string): string {
    const own = /^https?:\/\/[^/?#]+/i.exec(url)?.[0];
    return own && this.aliases.includes(own.toLowerCase()) ? this.origin + url.slice(own.length) : url;
  }
}
