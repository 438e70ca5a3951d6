// The person's address and name, which travel sealed beside the ticket.
import type { Keyring } from "./keys.js";
import { Sealer } from "./sealer.js";

export interface Profile {
  readonly email?: string | undefined;
  readonly name?: string | undefined;
}

const MAX_EMAIL_BYTES = 254;
const MAX_NAME_BYTES = 200;

export function sealProfile(profile: Profile, keyring: Keyring, ticketId: string): string {
  return new Sealer(keyring, "profile").seal([tidy(profile)], ticketId);
}

/** Nothing if it was altered, or belongs to another ticket or service. */
export function openProfile(text: string, keyring: Keyring, ticketId: string): Profile | undefined {
  const [profile] = new Sealer(keyring, "profile").open<[Profile]>(text, ticketId) ?? [];
  return profile && tidy(profile);
}

// An address that does not fit is left out, since a part of one is someone else's. A name is cleaned and cut.
function tidy({ email = "", name = "" }: Profile): Profile {
  const fits = /^[^\p{C}\s@]+@[^\p{C}\s@]+$/u.test(email) && Buffer.byteLength(email) <= MAX_EMAIL_BYTES;
  const line = name.replace(/[\p{Cc}\p{Cs}\p{Zl}\p{Zp}\p{Bidi_Control}]+/gu, " ").trim();
  const { read } = new TextEncoder().encodeInto(line, new Uint8Array(MAX_NAME_BYTES));
  return { email: fits ? email : undefined, name: line.slice(0, read).trimEnd() || undefined };
}
