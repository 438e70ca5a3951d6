import { IncomingMessage } from "node:http";

/** The request class of both servers. */
export class Request extends IncomingMessage {
  /** The request target as it came; Fastify sets this before it rewrites `url`. */
  originalUrl = "";
  /** Who made the request, for the access log. */
  user: string | undefined = undefined;
  /** Set by Node's parser, through `upgrade`, before the fields above exist. */
  declare private asksToUpgrade: boolean;

  // Node hands over the bare socket of any request that has an Upgrade header. Only a WebSocket handshake may take
  // that way. Another offer, such as the h2c that Java and `curl --http2` send, stays an ordinary request with its body.
  get upgrade(): boolean {
    if (!this.asksToUpgrade) return false;
    if (this.method === "CONNECT") return true;
    return this.method === "GET" && this.headers.upgrade?.toLowerCase() === "websocket" && !this.hasBody;
  }

  set upgrade(asks: boolean) {
    this.asksToUpgrade = asks;
  }

  get hasBody(): boolean {
    const length = this.headers["content-length"];
    return length === undefined ? this.headers["transfer-encoding"] !== undefined : Number(length) > 0;
  }
}

/** The path and query of a request target, whether it came in origin form or absolute form (RFC 9112, 3.2). */
export function originForm(target: string): string | undefined {
  if (target.startsWith("/")) return target;
  const authority = /^https?:\/\/[^/?#\\]+(?=[/?]|$)/i.exec(target)?.[0];
  if (authority === undefined) return undefined;
  const rest = target.slice(authority.length);
  return rest.startsWith("/") ? rest : `/${rest}`;
}

export function pathOf(target: string): string {
  const query = target.indexOf("?");
  return query < 0 ? target : target.slice(0, query);
}

/** What follows `base` in a target's path, if it is that path or one under it. */
export function pathUnder(base: string, target: string | undefined): string | undefined {
  if (!target?.startsWith(base)) return undefined;
  const rest = pathOf(target).slice(base.length);
  return rest === "" || rest.startsWith("/") ? rest : undefined;
}

export function queryOf(request: Request): URLSearchParams {
  return new URLSearchParams(request.originalUrl.slice(pathOf(request.originalUrl).length));
}
