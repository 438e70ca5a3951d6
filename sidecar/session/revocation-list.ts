// The list of ended sessions, held in memory so that no request waits for the network.
import { lowerAscii } from "../../shared/settings/parsers.js";
import { MAX_SESSION_TTL, type Session } from "./cookie.js";
import type { Entry, StoredList } from "./stores/store.js";

export interface Revocation {
  /** With its ASCII letters in lower case; empty for everyone. */
  readonly user: string;
  /** Empty for every service. */
  readonly serviceId: string;
  /** Empty for every session issued up to `issuedAt`. */
  readonly ticketId: string;
  readonly issuedAt: number;
  /** When all that it ends has expired anyway. */
  readonly keepUntil: number;
  /** A revocation for every service ends the user's tokens too, unless it is only a sign-out. */
  readonly signOut?: boolean;
}

// A ticket posted again starts a session of its own, up to the longest ticket life and clock skew later.
const REPOST_MARGIN = 3600;

export function revocationOfSession(session: Session, serviceId: string): Revocation {
  const { user, ticketId, issuedAt, signedUntil } = session;
  return { user: lowerAscii(user), serviceId, ticketId, issuedAt, keepUntil: signedUntil + REPOST_MARGIN };
}

/** Whoever makes this knows no other service's time to live, so it is kept for the longest that is allowed. */
export function revocationOfUser(user: string, issuedAt: number): Revocation {
  const keepUntil = issuedAt + MAX_SESSION_TTL + REPOST_MARGIN;
  return { user: lowerAscii(user), serviceId: "", ticketId: "", issuedAt, keepUntil };
}

export function encodeRevocation({ user, serviceId, ticketId, issuedAt, keepUntil, signOut }: Revocation): string {
  return JSON.stringify([user, serviceId, ticketId, issuedAt, keepUntil, ...(signOut ? ["sign-out"] : [])]);
}

export function decodeRevocation(record: string): Revocation | undefined {
  try {
    const [user, serviceId, ticketId, issuedAt, keepUntil, kind] = JSON.parse(record);
    const texts = [user, serviceId, ticketId].every((field) => typeof field === "string");
    const times = [issuedAt, keepUntil].every(Number.isSafeInteger);
    return texts && times
      ? { user, serviceId, ticketId, issuedAt, keepUntil, signOut: kind === "sign-out" }
      : undefined;
  } catch {
    return undefined;
  }
}

export function entryOf(revocation: Revocation): Entry {
  return { record: encodeRevocation(revocation), keepUntil: revocation.keepUntil };
}

function endsTokens({ serviceId, ticketId, signOut }: Revocation): boolean {
  return serviceId === "" && ticketId === "" && !signOut;
}

/** Whether `wide` ends all that `narrow` does, for as long. */
function covers(wide: Revocation, narrow: Revocation): boolean {
  return (
    (wide.serviceId === "" || wide.serviceId === narrow.serviceId) &&
    (wide.ticketId === "" ? wide.issuedAt >= narrow.issuedAt : wide.ticketId === narrow.ticketId) &&
    (endsTokens(wide) || !endsTokens(narrow)) &&
    wide.keepUntil >= narrow.keepUntil
  );
}

/**
 * Bounded without reviving anything: what no longer fits is widened, never dropped. A user's oldest sign-outs become
 * "all of this user's sessions up to then", and past the total, the stalest user's become "everyone's up to then".
 */
export class RevocationList implements StoredList {
  readonly name = "ended";
  /** The user whose revocations changed longest ago comes first. */
  private readonly byUser = new Map<string, Revocation[]>();
  private count = 0;
  private everyoneUpTo = -1;

  constructor(
    readonly serviceId: string,
    private readonly maxPerUser: number = 64,
    private readonly maxTotal: number = 200_000,
  ) {}

  get size(): number {
    return this.count;
  }

  has({ user, ticketId, issuedAt }: Session): boolean {
    if (issuedAt <= this.everyoneUpTo) return true;
    const revocations = this.count === 0 ? undefined : this.byUser.get(lowerAscii(user));
    return (
      revocations?.some((end) => (end.ticketId === "" ? issuedAt <= end.issuedAt : end.ticketId === ticketId)) ?? false
    );
  }

  /** For a token, which was made in a session issued then. */
  hasToken({ user, issuedAt }: Session): boolean {
    if (issuedAt <= this.everyoneUpTo) return true;
    const revocations = this.count === 0 ? undefined : this.byUser.get(lowerAscii(user));
    return revocations?.some((end) => endsTokens(end) && issuedAt <= end.issuedAt) ?? false;
  }

  add(revocation: Revocation): void {
    if (!this.concerns(revocation) || this.knows(revocation)) return;
    if (revocation.user === "") {
      this.everyoneUpTo = revocation.issuedAt;
      return;
    }
    const known = this.byUser.get(revocation.user) ?? [];
    this.replace(revocation.user, []);
    // A start adds up to the whole list, so the usual case makes no copy.
    const isNeedless = (other: Revocation): boolean => covers(revocation, other);
    const revocations = known.some(isNeedless) ? known.filter((other) => !isNeedless(other)) : known;
    revocations.push(revocation);
    this.replace(revocation.user, revocations.length > this.maxPerUser ? this.widenOldest(revocations) : revocations);
    for (const [user, stalest] of this.count > this.maxTotal ? this.byUser : []) {
      this.everyoneUpTo = Math.max(this.everyoneUpTo, ...stalest.map(({ issuedAt }) => issuedAt));
      this.replace(user, []);
      // A tenth at a time, so that this is seldom done.
      if (this.count <= this.maxTotal * 0.9) break;
    }
  }

  all(): Revocation[] {
    return [...this.byUser.values()].flat();
  }

  take(record: string): void {
    const revocation = decodeRevocation(record);
    if (revocation) this.add(revocation);
  }

  entries(): Entry[] {
    const everyone = { ...revocationOfUser("", this.everyoneUpTo), serviceId: this.serviceId };
    return [...(this.everyoneUpTo < 0 ? [] : [everyone]), ...this.all()].map(entryOf);
  }

  covers(record: string): boolean {
    const revocation = decodeRevocation(record);
    return revocation !== undefined && this.concerns(revocation) && this.knows(revocation, revocation.serviceId !== "");
  }

  forgetExpired(now: number): void {
    for (const [user, revocations] of [...this.byUser]) {
      const kept = revocations.filter(({ keepUntil }) => keepUntil > now);
      if (kept.length < revocations.length) this.replace(user, kept);
    }
  }

  private concerns({ serviceId }: Revocation): boolean {
    return serviceId === "" || serviceId === this.serviceId;
  }

  /** Whether the list holds this revocation or a wider one. What has ended for everyone here may not have elsewhere. */
  private knows(revocation: Revocation, hereAlone = true): boolean {
    if (hereAlone && revocation.issuedAt <= this.everyoneUpTo) return true;
    return this.byUser.get(revocation.user)?.some((known) => covers(known, revocation)) ?? false;
  }

  private widenOldest(revocations: Revocation[]): Revocation[] {
    const sorted = revocations.toSorted((a, b) => a.issuedAt - b.issuedAt);
    const oldest = sorted.splice(0, Math.ceil(sorted.length / 2));
    const newest = oldest[oldest.length - 1] as Revocation;
    const keepUntil = Math.max(...oldest.map((revocation) => revocation.keepUntil));
    const widened: Revocation = { ...newest, serviceId: this.serviceId, ticketId: "", keepUntil, signOut: false };
    // Other services may still need to hear of a revocation that is for all of them.
    const forAll = oldest.filter(({ serviceId }) => serviceId === "").slice(-2);
    return [widened, ...forAll, ...sorted];
  }

  private replace(user: string, revocations: Revocation[]): void {
    this.count += revocations.length - (this.byUser.get(user)?.length ?? 0);
    this.byUser.delete(user);
    if (revocations.length > 0) this.byUser.set(user, revocations);
  }
}
