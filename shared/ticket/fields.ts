// The ticket's plaintext. docs/protocol.md has the layout.

import { TicketError } from "./error.js";

export interface Ticket {
  readonly serviceId: string;
  readonly userId: string;
  /** Unix seconds. */
  readonly issuedAt: number;
  /** Unix seconds. */
  readonly expiresAt: number;
  /** 32 hex digits. */
  readonly ticketId: string;
  readonly authContext: string;
}

export const FIELDS_BYTES = 233;
export const TEXT_BYTES = 64;
export const MAX_TICKET_TTL = 600;

const VERSION = 1;
const TYPE = Buffer.from("web1 Ts\0");
const AT = { type: 1, suid: 9, cuid: 73, issuedAt: 137, expiresAt: 145, ticketId: 153, authctx: 169 } as const;

// ignoreBOM keeps a leading U+FEFF in the text; dropping it would give two user IDs one reading.
const utf8 = new TextDecoder("utf-8", { fatal: true, ignoreBOM: true });

/** Says why a text cannot be a user ID or a service ID, or nothing if it can. */
export function faultInId(id: string): string | undefined {
  if (id === "") return "is empty";
  if (/\p{Cs}/u.test(id)) return "is not valid Unicode";
  if (/\p{Cc}/u.test(id)) return "holds a control character";
  if (/^\s|\s$/.test(id)) return "starts or ends with white space";
  if (Buffer.byteLength(id) > TEXT_BYTES) return `is longer than ${TEXT_BYTES} bytes`;
  return undefined;
}

// No exported type names Buffer, so that users of `dp42ik/ticket` need not have Node's types.
export function encodeFields(ticket: Ticket): Uint8Array {
  checkFields(ticket);
  const bytes = Buffer.alloc(FIELDS_BYTES);
  bytes[0] = VERSION;
  TYPE.copy(bytes, AT.type);
  bytes.write(ticket.serviceId, AT.suid);
  bytes.write(ticket.userId, AT.cuid);
  bytes.writeBigUInt64BE(BigInt(ticket.issuedAt), AT.issuedAt);
  bytes.writeBigUInt64BE(BigInt(ticket.expiresAt), AT.expiresAt);
  bytes.write(ticket.ticketId, AT.ticketId, "hex");
  bytes.write(ticket.authContext, AT.authctx);
  return bytes;
}

export function decodeFields(plaintext: Uint8Array, serviceId: string): Ticket {
  const bytes = Buffer.from(plaintext);
  if (bytes[0] !== VERSION) {
    throw new TicketError("ticket_wrong_version", `the ticket has version ${bytes[0]}, not ${VERSION}`);
  }
  if (!TYPE.equals(bytes.subarray(AT.type, AT.suid))) {
    throw new TicketError("ticket_wrong_type", 'the ticket\'s type is not "web1 Ts"');
  }
  if (textAt(bytes, AT.suid) !== serviceId) {
    throw new TicketError("ticket_wrong_service", "the ticket names another service");
  }
  const userId = textAt(bytes, AT.cuid);
  if (userId === undefined) throw new TicketError("ticket_bad_user", "the user ID is not UTF-8");
  const authContext = textAt(bytes, AT.authctx);
  if (authContext === undefined) throw new TicketError("ticket_bad_field", "authctx is not UTF-8");
  const ticket: Ticket = {
    serviceId,
    userId,
    issuedAt: Number(bytes.readBigUInt64BE(AT.issuedAt)),
    expiresAt: Number(bytes.readBigUInt64BE(AT.expiresAt)),
    ticketId: bytes.toString("hex", AT.ticketId, AT.authctx),
    authContext,
  };
  checkFields(ticket);
  return ticket;
}

function checkFields({ serviceId, userId, issuedAt, expiresAt, ticketId, authContext }: Ticket): void {
  const serviceFault = faultInId(serviceId);
  if (serviceFault) throw new TicketError("ticket_bad_field", `the service ID ${serviceFault}`);
  const userFault = faultInId(userId);
  if (userFault) throw new TicketError("ticket_bad_user", `the user ID ${userFault}`);
  if (Buffer.byteLength(authContext) > TEXT_BYTES || /[\0\p{Cs}]/u.test(authContext)) {
    throw new TicketError("ticket_bad_field", `authctx must be text of at most ${TEXT_BYTES} bytes, with no zero byte`);
  }
  if (!/^[0-9a-f]{32}$/.test(ticketId)) {
    throw new TicketError("ticket_bad_field", "the ticket ID must be 32 lower-case hex digits");
  }
  const lifetime = expiresAt - issuedAt;
  const whole = Number.isSafeInteger(issuedAt) && Number.isSafeInteger(expiresAt) && issuedAt >= 0;
  if (!whole || lifetime < 0 || lifetime > MAX_TICKET_TTL) {
    throw new TicketError("ticket_bad_lifetime", `times must be whole Unix seconds, 0 to ${MAX_TICKET_TTL} s apart`);
  }
}

function textAt(bytes: Buffer, start: number): string | undefined {
  let end = start + TEXT_BYTES;
  while (end > start && bytes[end - 1] === 0) end--;
  try {
    return utf8.decode(bytes.subarray(start, end));
  } catch {
    return undefined;
  }
}
