// Authorization codes and access tokens. Each is a sealed grant, so any replica can open what another made.
import type { Clock } from "../../shared/clock.js";
import type { Keyring } from "../../shared/ticket/keys.js";
import { Sealer } from "../../shared/ticket/sealer.js";
import { type CurrentPolicy, isDenied } from "../gate/decide.js";
import type { Session } from "../session/cookie.js";
import type { Sessions } from "../session/sessions.js";

export interface Grant {
  /** Random; a code and the access token that it buys have the same. */
  readonly id: string;
  readonly session: Session;
  readonly scopes: readonly string[];
  readonly redirectUri?: string | undefined;
  readonly nonce?: string | undefined;
  readonly challenge?: string | undefined;
}

export const TTL = { code: 60, access: 300 } as const;

// Long enough to outlast a code at a replica whose clock is behind.
const SPENT_FOR = 900;
const MAX_SPENT = 100_000;

export class Grants {
  private readonly sealers: Readonly<Record<keyof typeof TTL, Sealer>>;
  /** Until when each used code is remembered, oldest first. */
  private readonly spent = new Map<string, number>();

  constructor(
    keyring: Keyring,
    private readonly clock: Clock,
    private readonly sessions: Sessions,
    private readonly policy: CurrentPolicy,
  ) {
    this.sealers = { code: new Sealer(keyring, "openid-code"), access: new Sealer(keyring, "openid-access") };
  }

  seal(kind: keyof typeof TTL, grant: Grant): string {
    return this.sealers[kind].seal([grant, Math.min(this.clock() + TTL[kind], grant.session.expiresAt)]);
  }

  /** A grant that is in time, and whose session lives. */
  open(kind: keyof typeof TTL, text: string | null | undefined): Grant | undefined {
    const [grant, expiresAt = 0] = this.sealers[kind].open<[Grant, number]>(text) ?? [];
    if (!grant || this.clock() >= expiresAt || isDenied(this.policy.current, grant.session)) return undefined;
    return [grant.session, this.asSession(grant)].some((session) => this.sessions.isRevoked(session))
      ? undefined
      : grant;
  }

  /** Says whether this is the code's first use. A second also ends what the first bought (RFC 9700, 4.2.4). */
  async spend(grant: Grant): Promise<boolean> {
    const now = this.clock();
    for (const [id, until] of this.spent) {
      if (until > now) break;
      this.spent.delete(id);
    }
    if (this.spent.size >= MAX_SPENT) throw new Error(`over ${MAX_SPENT} codes were used in ${SPENT_FOR} s`);
    const known = this.spent.has(grant.id);
    if (!known) this.spent.set(grant.id, now + SPENT_FOR);
    const first = !known && ((await this.sessions.store?.spend(grant.id, SPENT_FOR)) ?? true);
    if (!first) await this.sessions.revoke(this.asSession(grant));
    return first;
  }

  // A grant is revoked as a short session of its own would be.
  private asSession({ id, session }: Grant): Session {
    return { ...session, ticketId: id, signedUntil: this.clock() + TTL.access };
  }
}
