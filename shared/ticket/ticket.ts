// Sealing and opening tickets. This module is public, as `dp42ik/ticket`.
import { xchacha20poly1305 } from "@noble/ciphers/chacha.js";
import { bytesToHex, randomBytes } from "@noble/hashes/utils.js";
import { systemClock } from "../clock.js";
import { TicketError } from "./error.js";
import { decodeFields, encodeFields, FIELDS_BYTES, type Ticket } from "./fields.js";
import { authContextWith, ROLE_NAME } from "./roles.js";

export { TicketError, type TicketErrorCode } from "./error.js";
export type { Ticket } from "./fields.js";
export { rolesIn } from "./roles.js";

export interface NewTicket {
  readonly serviceId: string;
  readonly userId: string;
  readonly roles?: readonly string[];
  /** Seconds; 60 unless given. */
  readonly ttl?: number;
  /** Unix seconds; the system's clock unless given. */
  readonly now?: number;
}

export interface SealOptions {
  /** The service's 32-byte key. */
  readonly key: Uint8Array;
  /** 0 to 255; 0 unless given. */
  readonly keyId?: number;
  /** Adds six zero bytes, for a consumer that expects 255 bytes of ciphertext and tag. */
  readonly pad?: boolean;
  /** For reproducing test vectors only: a nonce used twice breaks the cipher. */
  readonly nonce?: Uint8Array;
}

export interface OpenOptions {
  readonly serviceId: string;
  /** The accepted 32-byte keys, by key ID. */
  readonly keys: ReadonlyMap<number, Uint8Array>;
  /** Unix seconds; the system's clock unless given. */
  readonly now?: number;
  /** Seconds; 30 unless given. */
  readonly clockSkew?: number;
}

export interface OpenedTicket extends Ticket {
  readonly keyId: number;
}

const NONCE_BYTES = 24;
const PAD_BYTES = 6;
const WIRE_BYTES = 1 + NONCE_BYTES + FIELDS_BYTES + 16;

/** Fills in a ticket's times and random ID. */
export function newTicket({ serviceId, userId, roles = [], ttl = 60, now = systemClock() }: NewTicket): Ticket {
  if (!roles.every((role) => ROLE_NAME.test(role))) {
    throw new TicketError("ticket_bad_field", "a role name may hold only letters, digits, _ . and -");
  }
  const ticketId = bytesToHex(randomBytes(16));
  return { serviceId, userId, issuedAt: now, expiresAt: now + ttl, ticketId, authContext: authContextWith(roles) };
}

/** Gives the text of the form field `ticket`. */
export function sealTicket(ticket: Ticket, options: SealOptions): string {
  const { key, keyId = 0, pad = false, nonce = randomBytes(NONCE_BYTES) } = options;
  if (!Number.isInteger(keyId) || keyId < 0 || keyId > 255) {
    throw new TicketError("ticket_bad_field", "the key ID must be 0 to 255");
  }
  const plaintext = Buffer.concat([encodeFields(ticket), Buffer.alloc(pad ? PAD_BYTES : 0)]);
  const sealed = cipher(key, nonce, ticket.serviceId).encrypt(plaintext);
  return Buffer.concat([Buffer.of(keyId), nonce, sealed]).toString("base64");
}

/** Gives the fields of an authentic, live ticket for this service, or throws a TicketError. */
export function openTicket(text: string, options: OpenOptions): OpenedTicket {
  const { serviceId, keys, now = systemClock(), clockSkew = 30 } = options;
  const wire = decodeWire(text);
  const keyId = wire.readUInt8(0);
  const key = keys.get(keyId);
  if (!key) {
    const known = [...keys.keys()].join(", ");
    throw new TicketError("ticket_unknown_key", `the ticket has key ID ${keyId}; the keys here have ID ${known}`);
  }
  const ticket = decodeFields(decrypt(wire, key, serviceId), serviceId);
  // Negated, so that a clock or skew that is NaN refuses.
  if (!(now <= ticket.expiresAt + clockSkew)) {
    const message = `the ticket expired ${now - ticket.expiresAt} s ago: the person waited, or the clocks disagree`;
    throw new TicketError("ticket_expired", message, ticket.ticketId);
  }
  if (ticket.issuedAt > now + clockSkew) {
    const message = `the ticket was issued ${ticket.issuedAt - now} s in the future: the clocks disagree`;
    throw new TicketError("ticket_from_future", message, ticket.ticketId);
  }
  return { ...ticket, keyId };
}

/** Undoes what `curl -d` and files do to a ticket: `+` becomes a space, and a line end follows. */
export function tidyTicket(text: string): string {
  return text.trimEnd().replaceAll(" ", "+");
}

function decodeWire(text: string): Buffer {
  if (typeof text !== "string" || text === "") throw new TicketError("ticket_malformed", "there is no ticket");
  if (text.length > 1024) throw new TicketError("ticket_wrong_length", "the ticket is far too long");
  const base64 = tidyTicket(text);
  const wire = Buffer.from(base64, "base64");
  if (wire.toString("base64") !== base64) {
    throw new TicketError("ticket_malformed", "the ticket is not standard padded base64");
  }
  if (wire.length !== WIRE_BYTES && wire.length !== WIRE_BYTES + PAD_BYTES) {
    const expected = `${WIRE_BYTES} or ${WIRE_BYTES + PAD_BYTES}`;
    throw new TicketError("ticket_wrong_length", `the ticket has ${wire.length} bytes, not ${expected}`);
  }
  return wire;
}

function decrypt(wire: Buffer, key: Uint8Array, serviceId: string): Uint8Array {
  const opener = cipher(key, wire.subarray(1, 1 + NONCE_BYTES), serviceId);
  let plaintext: Uint8Array;
  try {
    plaintext = opener.decrypt(wire.subarray(1 + NONCE_BYTES));
  } catch {
    const message = "the ticket was sealed with another key or for another service ID, or was altered";
    throw new TicketError("ticket_bad_seal", message);
  }
  if (plaintext.subarray(FIELDS_BYTES).some((byte) => byte !== 0)) {
    throw new TicketError("ticket_bad_padding", "the six bytes after the fields are not zero");
  }
  return plaintext;
}

function cipher(key: Uint8Array, nonce: Uint8Array, serviceId: string): ReturnType<typeof xchacha20poly1305> {
  if (key.length !== 32 || nonce.length !== NONCE_BYTES) {
    throw new TicketError("ticket_bad_field", `the key must have 32 bytes and the nonce ${NONCE_BYTES}`);
  }
  return xchacha20poly1305(key, nonce, Buffer.from(`web1${serviceId}`));
}
