// The cookies that dp42ik itself sets.
import { randomBytes } from "node:crypto";
import type { IncomingMessage } from "node:http";
import { fastifyCookie, type SerializeOptions } from "@fastify/cookie";

/** Matches the start of any cookie of ours, whichever portal or sidecar set it. */
export const OWN_COOKIE = /^\s*(?:__Host-)?dp42ik_/i;

export const SIGN_IN_ID = /^[\w-]{31}$/;

const MAX_SET_COOKIE_BYTES = 2400;

/** 128 random bits after the time, so that IDs sort by age. */
export function newSignInId(): string {
  return Date.now().toString(36).padStart(9, "0") + randomBytes(16).toString("base64url");
}

/** In seconds, by the system's clock. */
export function ageOfSignInId(id: string): number {
  return Math.floor((Date.now() - Number.parseInt(id.slice(0, 9), 36)) / 1000);
}

export interface Cookie {
  readonly id: string;
  readonly value: string;
}

/** One kind of cookie. Its name is a prefix, followed by a sign-in's ID where each sign-in has one of its own. */
export class CookieKind {
  readonly prefix: string;
  private readonly attributes: SerializeOptions;

  constructor(origin: string, name: string, sameSite: "lax" | "none" = "lax") {
    const https = origin.startsWith("https:");
    const token = encodeURIComponent(name).replaceAll("(", "%28").replaceAll(")", "%29");
    this.prefix = `${https ? "__Host-" : ""}dp42ik_${token}`;
    // Browsers take SameSite=None only with Secure, which they allow on loopback.
    this.attributes = { path: "/", httpOnly: true, secure: https || sameSite === "none", sameSite, encode: String };
  }

  /** Without `maxAge`, it lasts until the browser closes. */
  set({ id, value }: Cookie, maxAge?: number): string {
    return fastifyCookie.serialize(this.prefix + id, value, { ...this.attributes, maxAge });
  }

  clear(id: string): string {
    return this.set({ id, value: "" }, 0);
  }

  /** The value of the one cookie of this kind that has no ID. */
  valueIn(header: string): string | undefined {
    const start = `${this.prefix}=`;
    let at = header.indexOf(start);
    while (at >= 0 && !startsCookie(header, at)) at = header.indexOf(start, at + 1);
    if (at < 0) return undefined;
    const end = header.indexOf(";", at);
    return header.slice(at + start.length, end < 0 ? undefined : end);
  }

  /** The request's cookies of this kind that belong to a sign-in, newest first. */
  all(request: IncomingMessage): Cookie[] {
    return Object.entries(fastifyCookie.parse(request.headers.cookie ?? ""))
      .filter(([name]) => name.startsWith(this.prefix))
      .map(([name, value]) => ({ id: name.slice(this.prefix.length), value }))
      .filter(({ id }) => SIGN_IN_ID.test(id))
      .sort((a, b) => (a.id < b.id ? 1 : -1));
  }

  find(request: IncomingMessage, id: string): Cookie | undefined {
    return this.all(request).find((cookie) => cookie.id === id);
  }

  /** Sets a cookie, and clears the oldest of its kind that no longer fit in `budget` bytes. */
  add(request: IncomingMessage, cookie: Cookie, maxAge: number, budget: number): string[] {
    const size = ({ id, value }: Cookie): number => this.prefix.length + id.length + value.length + 3;
    let used = size(cookie);
    const surplus = this.all(request).filter((older) => {
      used += size(older);
      return used > budget;
    });
    // A proxy in front holds about 4 KiB of headers, so the largest go first, and the rest wait for the next time.
    const line = this.set(cookie, maxAge);
    const room = Math.max(2, Math.floor((MAX_SET_COOKIE_BYTES - line.length) / (this.clear(cookie.id).length + 14)));
    const cleared = surplus
      .reverse()
      .sort((a, b) => size(b) - size(a))
      .slice(0, room);
    return [line, ...cleared.map(({ id }) => this.clear(id))];
  }
}

export function startsCookie(header: string, at: number): boolean {
  return at === 0 || header[at - 1] === ";" || (header[at - 1] === " " && header[at - 2] === ";");
}
