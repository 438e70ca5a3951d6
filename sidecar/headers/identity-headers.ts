// The headers that tell the service who is there.
import type { Profile } from "../../shared/ticket/profile.js";

export interface Identity extends Profile {
  readonly user: string;
  readonly roles: readonly string[];
}

export interface IdentityHeaders {
  readonly user: string;
  readonly groups: string;
  /** Each of these two is absent if its usual name was chosen for another. */
  readonly email: string | undefined;
  readonly name: string | undefined;
  readonly separator: string;
  readonly encoding: "percent" | "utf8";
}

export const USUAL_NAMES = {
  user: "X-Remote-User",
  groups: "X-Remote-Groups",
  email: "X-Remote-Email",
  name: "X-Remote-Name",
} as const;

/** Each header and its value, which is empty if there is nothing to say. Neither ticket nor profile holds a control character. */
export function identityHeaders(names: IdentityHeaders, who: Identity | undefined): [string, string][] {
  const encode = names.encoding === "utf8" ? asBytes : percentEncoded;
  const headers: [string, string][] = [
    [names.user, encode(who?.user)],
    [names.groups, who?.roles.join(names.separator) ?? ""],
  ];
  if (names.email) headers.push([names.email, encode(who?.email)]);
  if (names.name) headers.push([names.name, encode(who?.name)]);
  return headers;
}

/** Encodes `%` and every byte outside `!` to `~`. */
function percentEncoded(text = ""): string {
  return text === "" ? "" : text.replace(/[^!-$&-~]+/g, encodeURIComponent);
}

/** Node writes one byte for each character of a header. */
function asBytes(text = ""): string {
  return Buffer.from(text).toString("latin1");
}
