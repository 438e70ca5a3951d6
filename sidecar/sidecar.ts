// All that a running sidecar knows.
import type { Clock } from "../shared/clock.js";
import { CookieKind } from "../shared/http/cookies.js";
import type { Request } from "../shared/http/request.js";
import type { Log } from "../shared/log.js";
import type { Metrics } from "../shared/metrics.js";
import type { Site } from "../shared/pages/branding.js";
import type { Program } from "../shared/pages/refusal.js";
import type { Policy, Question } from "./gate/decide.js";
import type { Rule, RulesFile } from "./gate/rules.js";
import { TrustedProxies } from "./gate/trusted-proxies.js";
import { RequestHeaders } from "./headers/request-headers.js";
import { Service } from "./proxy/reverse-proxy.js";
import { type Session, SessionCookies } from "./session/cookie.js";
import { RevocationList } from "./session/revocation-list.js";
import { UserSeparation } from "./session/separate-users.js";
import { RedisStore } from "./session/stores/redis-store.js";
import type { SidecarSettings } from "./settings/variables.js";
import { localTarget, ReturnPages } from "./sign-in/return-pages.js";

export class Sidecar implements Program {
  readonly site: Site;
  readonly home: string;
  readonly sessions: SessionCookies;
  readonly pages: ReturnPages;
  readonly heldTickets: CookieKind;
  readonly separation: UserSeparation | undefined;
  readonly ended: RevocationList;
  readonly redis: RedisStore | undefined;
  readonly proxies: TrustedProxies;
  readonly requestHeaders: RequestHeaders;
  /** Absent when the sidecar only answers forward-auth. */
  readonly service: Service | undefined;
  policy: Policy;
  stopping = false;
  private readonly forgetting: NodeJS.Timeout;

  constructor(
    readonly settings: SidecarSettings,
    readonly clock: Clock,
    readonly log: Log,
    readonly metrics: Metrics | undefined,
  ) {
    const { origin, serviceId, redisUrl, upstream } = settings;
    this.site = settings.site;
    this.home = origin + settings.home;
    this.sessions = new SessionCookies(settings, origin, settings.sessionTtl);
    this.pages = new ReturnPages(settings, origin, clock);
    this.heldTickets = new CookieKind(origin, `ticket_${serviceId}_`);
    this.separation = settings.separateUsers ? new UserSeparation(serviceId, origin, clock) : undefined;
    this.ended = new RevocationList(serviceId);
    this.forgetting = setInterval(() => this.ended.forgetExpired(clock()), 60_000).unref();
    this.redis = redisUrl === undefined ? undefined : new RedisStore(redisUrl, this.ended, clock, log);
    this.proxies = new TrustedProxies(settings.trustedProxies);
    this.requestHeaders = new RequestHeaders(origin, settings.userHeader);
    this.policy = this.policyWith(settings.rules);
    this.service = upstream && new Service(this, upstream);
    metrics?.gauge("dp42ik_ended_sessions", "Entries in the list of ended sessions.", () => this.ended.size);
    if (this.redis)
      metrics?.gauge("dp42ik_redis_up", "1 while in step with Redis.", () => Number(this.redis?.connected));
  }

  /** False until the list of ended sessions has come from Redis. */
  get knowsEndings(): boolean {
    return this.redis?.loaded ?? true;
  }

  /** The request's live session. */
  identify(request: Request): Session | undefined {
    const session = this.sessions.read(request.headers.cookie, this.clock());
    if (!session || !this.knowsEndings || this.ended.has(session)) return undefined;
    request.user = session.user;
    return session;
  }

  forwardedFor({ socket, headers }: Request): string {
    return this.proxies.forwardedFor(socket.remoteAddress, headers["x-forwarded-for"] as string | undefined);
  }

  policyWith({ rules, deniedUsers }: RulesFile): Policy {
    const { publicPaths, origin, socketOrigins } = this.settings;
    const open = publicPaths.map((path): Rule => ({ path, methods: undefined, access: "public" }));
    return { rules: [...open, ...rules], deniedUsers, socketOrigins: [origin, ...socketOrigins] };
  }

  url(route: "login" | "logout"): string {
    return `${this.settings.origin}${this.settings.consumePath}/${route}`;
  }

  signInLink(target: string | undefined): string {
    const page = localTarget(target, "latin1");
    return page === undefined ? this.url("login") : `${this.url("login")}?return_to=${encodeURIComponent(page)}`;
  }

  /** Starts again towards the page of this sign-in, or with no state, of the newest. */
  resumeLink(state = ""): string {
    return `${this.url("login")}?resume=${state}`;
  }

  /** Following a link repeats only a GET. */
  retryLink({ method, target }: Question): string {
    return this.settings.origin + ((method === "GET" && localTarget(target, "latin1")) || this.settings.home);
  }

  async close(): Promise<void> {
    clearInterval(this.forgetting);
    this.service?.close();
    await this.redis?.close();
  }
}
