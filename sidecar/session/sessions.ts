// Which sessions are live: those with an authentic cookie that has neither expired nor been revoked.
import type { Request } from "../../shared/http/request.js";
import { type Program, Refusal } from "../../shared/pages/refusal.js";
import type { Session, SessionCookies } from "./cookie.js";
import { type RevocationList, revocationOfSession, revocationOfUser } from "./revocation-list.js";
import type { Store } from "./stores/store.js";

export const LIST_NOT_LOADED: Refusal = new Refusal(
  "service_down",
  "redis_not_loaded",
  "the list of ended sessions has not been read from Redis yet; check DP42IK_REDIS_URL",
  { status: 503, headers: { "Retry-After": "2" } },
);

export class Sessions {
  constructor(
    private readonly program: Pick<Program, "clock" | "log">,
    readonly cookies: SessionCookies,
    readonly revoked: RevocationList,
    readonly store: Store | undefined,
  ) {}

  /** False until the revocations have come from the store. */
  get ready(): boolean {
    return this.store?.loaded ?? true;
  }

  /** The session in the request's cookie, revoked or not. */
  claimedBy(request: Request): Session | undefined {
    return this.cookies.read(request.headers.cookie, this.program.clock());
  }

  /** The request's live session. */
  identify(request: Request): Session | undefined {
    const session = this.claimedBy(request);
    if (!session || !this.ready || this.revoked.has(session)) return undefined;
    request.user = session.user;
    return session;
  }

  /** Signs out. Says whether the store took it, if there is one. */
  async end(session: Session, everywhere = false): Promise<boolean | undefined> {
    const shared = await this.revoke(session, everywhere);
    this.program.log.info({ user: session.user, ticket_id: session.ticketId, everywhere, shared }, "signed out");
    return shared;
  }

  async revoke(session: Session, everywhere = false): Promise<boolean | undefined> {
    const revocation = everywhere
      ? revocationOfUser(session.user, Math.max(this.program.clock(), session.issuedAt))
      : revocationOfSession(session, this.revoked.serviceId);
    this.revoked.add(revocation);
    return this.store?.save(revocation);
  }
}
