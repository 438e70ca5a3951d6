// Which sessions are live: those with an authentic cookie or token that has neither expired nor been revoked.
import type { Request } from "../../shared/http/request.js";
import { type Program, Refusal } from "../../shared/pages/refusal.js";
import { tokenIn } from "../headers/personal-token.js";
import type { Session, SessionCookies } from "./cookie.js";
import type { IdleTimeOut } from "./idle.js";
import {
  entryOf,
  type Revocation,
  type RevocationList,
  revocationOfSession,
  revocationOfUser,
} from "./revocation-list.js";
import type { Store } from "./stores/store.js";

export const LIST_NOT_LOADED: Refusal = new Refusal(
  "service_down",
  "redis_not_loaded",
  "the list of ended sessions has not been read from Redis yet; check DP42IK_REDIS_URL",
  { status: 503, headers: { "Retry-After": "2" } },
);

export interface SessionSources {
  readonly cookies: SessionCookies;
  readonly revoked: RevocationList;
  readonly store: Store | undefined;
  readonly idle: IdleTimeOut | undefined;
  readonly tokens: { sessionOf(token: string): Session | undefined } | undefined;
}

export class Sessions {
  readonly cookies: SessionCookies;
  readonly store: Store | undefined;
  readonly takesTokens: boolean;

  constructor(
    private readonly program: Pick<Program, "clock" | "log">,
    private readonly sources: SessionSources,
  ) {
    this.cookies = sources.cookies;
    this.store = sources.store;
    this.takesTokens = sources.tokens !== undefined;
  }

  /** False until the revocations have come from the store. */
  get ready(): boolean {
    return this.store?.loaded ?? true;
  }

  /** The session in the request's cookie, ended or not. */
  claimedBy(request: Request): Session | undefined {
    return this.cookies.read(request.headers.cookie, this.program.clock());
  }

  /** The request's live session, by whichever way in. One that brings a token of ours is judged by that alone. */
  identify(request: Request): Session | undefined {
    const token = this.takesTokens ? tokenIn(request.headers.authorization) : undefined;
    if (token === undefined) return this.signedIn(request);
    const session = this.sources.tokens?.sessionOf(token);
    if (!session || !this.ready || this.program.clock() >= session.expiresAt || this.isRevoked(session))
      return undefined;
    request.user = session.user;
    return session;
  }

  /** The live session of a person at a browser. */
  signedIn(request: Request): Session | undefined {
    const session = this.claimedBy(request);
    if (!session || !this.ready || this.isRevoked(session)) return undefined;
    if (this.sources.idle?.use(session, request.headers.cookie, this.program.clock()) === false) return undefined;
    request.user = session.user;
    return session;
  }

  isRevoked(session: Session): boolean {
    const { revoked } = this.sources;
    return session.token ? session.token.deleted || revoked.hasToken(session) : revoked.has(session);
  }

  hasRunOut(session: Session): boolean {
    const now = this.program.clock();
    return now >= session.expiresAt || (!session.token && this.sources.idle?.hasEnded(session, now) === true);
  }

  /** A Set-Cookie value that the answer to this session's request should carry. */
  stampFor(session: Session): string | undefined {
    return session.token ? undefined : this.sources.idle?.stamp(session);
  }

  /** Signs out. Like the next two, it says whether that will outlast a restart as far as there is a store. */
  async end(session: Session): Promise<boolean> {
    const stored = await this.revoke(session);
    this.program.log.info({ user: session.user, ticket_id: session.ticketId, everywhere: false, stored }, "signed out");
    return stored;
  }

  /** Signs out of the sessions issued up to then: here, and if `widely`, wherever else the store is read. */
  async endAll(user: string, upTo: number, widely: boolean): Promise<boolean> {
    const serviceId = widely ? "" : this.sources.revoked.serviceId;
    const stored = await this.record({ ...revocationOfUser(user, upTo), serviceId, signOut: true });
    this.program.log.info({ user, everywhere: true, stored }, "signed out");
    return stored;
  }

  revoke(session: Session): Promise<boolean> {
    return this.record(revocationOfSession(session, this.sources.revoked.serviceId));
  }

  private async record(revocation: Revocation): Promise<boolean> {
    this.sources.revoked.add(revocation);
    return (await this.store?.save("ended", entryOf(revocation))) ?? true;
  }
}
