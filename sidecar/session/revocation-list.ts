// The list of ended sessions, held in memory so that no request waits for the network.
import { lowerAscii } from "../../shared/settings/parsers.js";
import { MAX_SESSION_TTL, type Session } from "./cookie.js";

export interface Ending {
  /** With its ASCII letters in lower case. */
  readonly user: string;
  /** Empty for every service. */
  readonly serviceId: string;
  /** Empty for every session issued up to `issuedAt`. */
  readonly ticketId: string;
  readonly issuedAt: number;
  /** When all that it ends has expired anyway. */
  readonly keepUntil: number;
}

// A ticket posted again starts a session of its own, up to the longest ticket life and clock skew later.
const REPOST_MARGIN = 3600;

export function endingOfSession(session: Session, serviceId: string): Ending {
  const { user, ticketId, issuedAt, signedUntil } = session;
  return { user: lowerAscii(user), serviceId, ticketId, issuedAt, keepUntil: signedUntil + REPOST_MARGIN };
}

/** Whoever makes this knows no other service's time to live, so it is kept for the longest that is allowed. */
export function endingOfUser(user: string, issuedAt: number): Ending {
  const keepUntil = issuedAt + MAX_SESSION_TTL + REPOST_MARGIN;
  return { user: lowerAscii(user), serviceId: "", ticketId: "", issuedAt, keepUntil };
}

/** Whether `wide` ends all that `narrow` does, for as long. */
function covers(wide: Ending, narrow: Ending): boolean {
  return (
    (wide.serviceId === "" || wide.serviceId === narrow.serviceId) &&
    (wide.ticketId === "" ? wide.issuedAt >= narrow.issuedAt : wide.ticketId === narrow.ticketId) &&
    wide.keepUntil >= narrow.keepUntil
  );
}

/**
 * Bounded without reviving anything: what no longer fits is widened, never dropped. A user's oldest sign-outs become
 * "all of this user's sessions up to then", and past the total, the stalest user's become "everyone's up to then".
 */
export class EndedSessions {
  /** The user whose endings changed longest ago comes first. */
  private readonly byUser = new Map<string, Ending[]>();
  private count = 0;
  private everyoneUpTo = -1;

  constructor(
    private readonly serviceId: string,
    private readonly maxPerUser: number = 64,
    private readonly maxTotal: number = 200_000,
  ) {}

  get size(): number {
    return this.count;
  }

  has({ user, ticketId, issuedAt }: Session): boolean {
    if (issuedAt <= this.everyoneUpTo) return true;
    const endings = this.count === 0 ? undefined : this.byUser.get(lowerAscii(user));
    return (
      endings?.some((end) => (end.ticketId === "" ? issuedAt <= end.issuedAt : end.ticketId === ticketId)) ?? false
    );
  }

  /** Whether the list holds this ending or a wider one. */
  knows(ending: Ending): boolean {
    return this.byUser.get(ending.user)?.some((known) => covers(known, ending)) ?? false;
  }

  concerns(ending: Ending): boolean {
    return ending.serviceId === "" || ending.serviceId === this.serviceId;
  }

  add(ending: Ending): void {
    if (!this.concerns(ending) || ending.issuedAt <= this.everyoneUpTo || this.knows(ending)) return;
    const endings = [...(this.byUser.get(ending.user) ?? []).filter((known) => !covers(ending, known)), ending];
    this.replace(ending.user, endings.length > this.maxPerUser ? this.widenOldest(endings) : endings);
    for (const [user, stalest] of this.count > this.maxTotal ? this.byUser : []) {
      this.everyoneUpTo = Math.max(this.everyoneUpTo, ...stalest.map(({ issuedAt }) => issuedAt));
      this.replace(user, []);
      // A tenth at a time, so that this is seldom done.
      if (this.count <= this.maxTotal * 0.9) break;
    }
  }

  all(): Ending[] {
    return [...this.byUser.values()].flat();
  }

  forgetExpired(now: number): void {
    for (const [user, endings] of [...this.byUser]) {
      const kept = endings.filter(({ keepUntil }) => keepUntil > now);
      if (kept.length < endings.length) this.replace(user, kept);
    }
  }

  private widenOldest(endings: Ending[]): Ending[] {
    const sorted = endings.toSorted((a, b) => a.issuedAt - b.issuedAt);
    const oldest = sorted.splice(0, Math.ceil(sorted.length / 2));
    const newest = oldest[oldest.length - 1] as Ending;
    const keepUntil = Math.max(...oldest.map((ending) => ending.keepUntil));
    const widened: Ending = { ...newest, serviceId: this.serviceId, ticketId: "", keepUntil };
    // Other services may still need to hear of an ending that is for all of them.
    const forAll = oldest.filter(({ serviceId }) => serviceId === "").slice(-1);
    return [widened, ...forAll, ...sorted];
  }

  private replace(user: string, endings: Ending[]): void {
    this.count += endings.length - (this.byUser.get(user)?.length ?? 0);
    this.byUser.delete(user);
    if (endings.length > 0) this.byUser.set(user, endings);
  }
}
