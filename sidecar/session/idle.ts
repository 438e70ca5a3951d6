// The idle time-out. Each replica remembers when it last saw a session, and now and then hands the browser a signed
// stamp of that, which is how other replicas, and itself after a restart, get to know.
import { CookieKind } from "../../shared/http/cookies.js";
import type { Keyring } from "../../shared/ticket/keys.js";
import type { Session } from "./cookie.js";
import { Signer } from "./signer.js";

const MAX_STAMP_AGE = 60;

export class IdleTimeOut {
  private readonly kind: CookieKind;
  private readonly signer: Signer;
  private readonly times = new WeakMap<Session, { used: number; stamped: number }>();

  constructor(
    keyring: Keyring,
    origin: string,
    private readonly seconds: number,
  ) {
    this.kind = new CookieKind(origin, `used_${keyring.serviceId}`);
    this.signer = new Signer(keyring, "used");
  }

  hasEnded(session: Session, now: number): boolean {
    return now - this.timesOf(session).used > this.seconds;
  }

  /** Counts a request as use, unless it comes too late. */
  use(session: Session, cookieHeader: string | undefined, now: number): boolean {
    const times = this.timesOf(session);
    if (this.hasEnded(session, now)) {
      const [ticketId, used] = this.signer.verify(this.kind.valueIn(cookieHeader ?? "") ?? "") ?? [];
      if (ticketId !== session.ticketId || now - Number(used) > this.seconds) return false;
    }
    times.used = now;
    return true;
  }

  /** A Set-Cookie value, if one is due. */
  stamp(session: Session): string | undefined {
    const times = this.timesOf(session);
    if (times.used - times.stamped < Math.min(this.seconds / 10, MAX_STAMP_AGE)) return undefined;
    times.stamped = times.used;
    return this.kind.set({ id: "", value: this.signer.sign([session.ticketId, times.used]) });
  }

  private timesOf(session: Session): { used: number; stamped: number } {
    let times = this.times.get(session);
    if (!times) {
      times = { used: session.startedAt, stamped: session.startedAt };
      this.times.set(session, times);
    }
    return times;
  }
}
