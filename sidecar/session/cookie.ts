// The session cookie.
import { CookieKind, startsCookie } from "../../shared/http/cookies.js";
import type { Keyring } from "../../shared/ticket/keys.js";
import type { Profile } from "../../shared/ticket/profile.js";
import { type OpenedTicket, rolesIn } from "../../shared/ticket/ticket.js";
import { Signer } from "./signer.js";

/** What a session may have beyond the ticket's own fields. */
export interface Extras extends Profile {
  /** The portal that began it passes a sign-out on to other services. */
  readonly notices?: boolean | undefined;
}

export interface Session extends Extras {
  /** Present if a personal token stands for it, and not a cookie. */
  readonly token?: { readonly deleted: boolean };
  readonly user: string;
  readonly roles: readonly string[];
  readonly ticketId: string;
  /** When the ticket was issued, by the earlier of the portal's clock and ours. Revocations are compared with this. */
  readonly issuedAt: number;
  readonly startedAt: number;
  readonly expiresAt: number;
  /** The expiry in the cookie, which is later than `expiresAt` if the time to live has since been shortened. */
  readonly signedUntil: number;
}

type Fields = [
  user: string,
  roles: string[],
  ticketId: string,
  issuedAt: number,
  startedAt: number,
  expiresAt: number,
  more?: Extras,
];

export const MAX_SESSION_TTL = 90 * 86400;

const FAREWELL = "signed-out";
const MAX_VERIFIED = 50_000;
// A sibling site can plant cookies of the same name on an http:// origin. They must not hide ours, or cost much.
const MAX_CANDIDATES = 4;

export class SessionCookies {
  private readonly kind: CookieKind;
  private readonly signer: Signer;
  private readonly start: string;
  /** Cookie values whose MAC has been checked. Expiry and sign-out are judged anew on every request. */
  private readonly verified = new Map<string, Session>();

  constructor(
    keyring: Keyring,
    origin: string,
    private readonly ttl: number,
  ) {
    this.kind = new CookieKind(origin, `session_${keyring.serviceId}`);
    this.signer = new Signer(keyring, "session");
    this.start = `${this.kind.prefix}=`;
  }

  /** The cookie is signed with the ticket's key, so that dropping a key ends all that came of it. */
  begin(ticket: OpenedTicket, now: number, more: Extras = {}): { session: Session; cookie: string } {
    const { userId, authContext, ticketId, issuedAt, keyId } = ticket;
    const fields: Fields = [userId, rolesIn(authContext), ticketId, Math.min(issuedAt, now), now, now + this.ttl];
    if (Object.values(more).some(Boolean)) fields.push(more);
    return {
      session: this.sessionOf(fields),
      cookie: this.kind.set({ id: "", value: this.signer.sign(fields, keyId) }),
    };
  }

  clear(): string {
    return this.kind.clear("");
  }

  /** Clears the session, and leaves word for the next page to say so. */
  farewell(): string {
    return this.kind.set({ id: "", value: FAREWELL }, 60);
  }

  hasFarewell(header: string | undefined): boolean {
    return this.kind.valueIn(header ?? "") === FAREWELL;
  }

  /** The authentic, unexpired session in a Cookie header. */
  read(header: string | undefined, now: number): Session | undefined {
    if (header === undefined) return undefined;
    let at = header.indexOf(this.start);
    for (let tried = 0; at >= 0 && tried < MAX_CANDIDATES; tried++) {
      const end = header.indexOf(";", at);
      const value = header.slice(at + this.start.length, end < 0 ? undefined : end);
      const session = startsCookie(header, at) ? (this.verified.get(value) ?? this.verify(value)) : undefined;
      if (session && now < session.expiresAt) return session;
      at = header.indexOf(this.start, at + 1);
    }
    return undefined;
  }

  private verify(value: string): Session | undefined {
    const fields = this.signer.verify(value);
    if (!fields) return undefined;
    const session = this.sessionOf(fields as Fields);
    if (this.verified.size >= MAX_VERIFIED) this.verified.clear();
    // Copied, because a slice keeps the whole header that it came from alive.
    this.verified.set(Buffer.from(value).toString(), session);
    return session;
  }

  // A shorter time to live applies at once to the sessions that exist; a longer one does not.
  private sessionOf([user, roles, ticketId, issuedAt, startedAt, signedUntil, more]: Fields): Session {
    const { email, name, notices } = more ?? {};
    const expiresAt = Math.min(signedUntil, startedAt + this.ttl);
    return { user, roles, ticketId, issuedAt, startedAt, expiresAt, signedUntil, email, name, notices };
  }
}
