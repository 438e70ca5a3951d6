// Parsers for single settings. Each takes a TOML value or a variable's text.
import { createPrivateKey, type KeyObject } from "node:crypto";
import { isIP, isIPv4 } from "node:net";
import { faultInId } from "../ticket/fields.js";
import { KEY_BYTES } from "../ticket/keys.js";
import { Invalid } from "./error.js";

export type Parse<T> = (value: unknown) => T;

export interface Address {
  /** Absent for every address. */
  readonly host: string | undefined;
  readonly port: number;
}

export function text(value: unknown): string {
  if (typeof value !== "string") throw new Invalid("must be text in quotes");
  const trimmed = value.trim();
  if (trimmed === "") throw new Invalid("is empty; give it a value");
  if (/\p{Cc}/u.test(trimmed)) throw new Invalid("must be one line, with no control characters");
  return trimmed;
}

export function matching(pattern: RegExp, what: string): Parse<string> {
  return (value) => {
    if (!pattern.test(text(value))) throw new Invalid(`must be ${what}`);
    return text(value);
  };
}

export function oneOf<const T extends string>(...choices: T[]): Parse<T> {
  return (value) => {
    const choice = choices.find((candidate) => candidate === text(value));
    if (choice === undefined) throw new Invalid(`must be one of ${choices.join(", ")}`);
    return choice;
  };
}

// A TOML table has no prototype, and so no text.
function wordOf(value: unknown): string {
  return typeof value === "object" ? "" : String(value).trim();
}

export function flag(value: unknown): boolean {
  const word = wordOf(value).toLowerCase();
  if (["true", "1", "yes", "on"].includes(word)) return true;
  if (["false", "0", "no", "off"].includes(word)) return false;
  throw new Invalid("must be true or false");
}

export function integer(least: number, most: number): Parse<number> {
  return (value) => {
    const number = typeof value === "string" && /^\s*\d+\s*$/.test(value) ? Number(value) : value;
    if (typeof number !== "number" || !Number.isInteger(number) || number < least || number > most) {
      throw new Invalid(`must be a whole number from ${least} to ${most}`);
    }
    return number;
  };
}

export const keyId: Parse<number> = integer(0, 255);

const UNITS: Readonly<Record<string, number>> = { "": 1, s: 1, m: 60, h: 3600, d: 86400 };

/** Gives seconds. */
export function duration(least: number, most: number): Parse<number> {
  return (value) => {
    const [, count, unit] = /^(\d+)([smhd]?)$/.exec(wordOf(value)) ?? [];
    const seconds = Number(count) * (UNITS[unit ?? ""] ?? 1);
    if (!(seconds >= least && seconds <= most)) {
      const limit = most % 86400 === 0 ? `${most / 86400}d` : `${most}s`;
      throw new Invalid(`must be a duration such as 90s, 5m, 12h or 3d, from ${least}s to ${limit}`);
    }
    return seconds;
  };
}

/** A TOML array. */
export function arrayOf<T>(parse: Parse<T>): Parse<T[]> {
  return (value) => {
    if (!Array.isArray(value)) throw new Invalid('must be a list in brackets, such as ["a", "b"]');
    return value.map((item, index) => {
      try {
        return parse(item);
      } catch (error) {
        throw error instanceof Invalid ? new Invalid(`item ${index + 1} ${error.message}`) : error;
      }
    });
  };
}

/** A variable's items, between commas or line ends. */
export function commaList<T>(parse: Parse<T>): Parse<T[]> {
  return (value) => {
    const items = String(value).split(/[,\n]/);
    return arrayOf(parse)(items.filter((item) => item.trim() !== ""));
  };
}

export function key(value: unknown): Uint8Array {
  const base64 = text(value);
  const bytes = Buffer.from(base64, "base64");
  if (!/^[A-Za-z0-9+/]+={0,2}$/.test(base64) || bytes.length !== KEY_BYTES) {
    throw new Invalid(`must be base64 of ${KEY_BYTES} bytes (44 characters); "dp42ik keygen" makes one`);
  }
  return new Uint8Array(bytes);
}

/** A service ID or a user ID. */
export function id(value: unknown): string {
  const fault = faultInId(text(value));
  if (fault) throw new Invalid(`${fault}; a ticket cannot carry it`);
  return text(value);
}

/** Unicode case folding would merge different people, so only ASCII letters change. */
export function lowerAscii(name: string): string {
  return name.replace(/[A-Z]+/g, (letters) => letters.toLowerCase());
}

/** A user ID in a list, to be compared with `lowerAscii` of the real one. */
export const listedUser: Parse<string> = (value) => lowerAscii(id(value));

export function address(value: unknown): Address {
  const [, bracketed, plain, port] = /^(?:\[([^\]]+)\]|([\w.-]*)):(\d{1,5})$/.exec(text(value)) ?? [];
  if (port === undefined || Number(port) > 65535 || (bracketed !== undefined && isIP(bracketed) !== 6)) {
    throw new Invalid("must be HOST:PORT, such as 127.0.0.1:8080, [::1]:8080, or :8080 for every address");
  }
  return { host: bracketed ?? (plain || undefined), port: Number(port) };
}

function isLoopback(hostname: string): boolean {
  return /(^|\.)localhost$/.test(hostname) || hostname === "[::1]" || (isIPv4(hostname) && hostname.startsWith("127."));
}

export function webUrl(value: unknown): URL {
  const url = /^https?:\/\//i.test(text(value)) && URL.canParse(text(value)) ? new URL(text(value)) : undefined;
  // The URL parser lets through hosts with `;` and `'`, which would end a directive in a page's policy.
  if (!url || !/^([\w.-]+|\[[\da-f:.]+\])$/.test(url.hostname)) {
    throw new Invalid("must be a whole URL, such as https://host.example.org");
  }
  if (url.username || url.password || url.hash) throw new Invalid("must not hold a user name, password or #fragment");
  return url;
}

export function secureUrl(value: unknown): URL {
  const url = webUrl(value);
  if (url.protocol === "http:" && !isLoopback(url.hostname)) {
    throw new Invalid("must start with https://; http:// is accepted only for localhost and loopback addresses");
  }
  return url;
}

export function origin(value: unknown): string {
  const url = secureUrl(value);
  if (!/^\/+$/.test(url.pathname) || url.search) throw new Invalid("must be scheme, host and port alone, with no path");
  return url.origin;
}

export const consumePath: Parse<string> = matching(
  /^(\/(?!\.\.?(\/|$))[\w.~-]+)+$/,
  "a path such as /dp42ik, of letters, digits and . _ ~ -, with no slash at the end",
);

export function rsaKey(value: unknown): KeyObject {
  try {
    const key = createPrivateKey(String(value));
    if (key.asymmetricKeyType === "rsa" && (key.asymmetricKeyDetails?.modulusLength ?? 0) >= 2048) return key;
  } catch {
    // Worded below, without the parser's message.
  }
  throw new Invalid("is not an unencrypted PEM RSA key of at least 2048 bits");
}
