// Puts the sidecar's parts together, and runs it. No other file knows them all.
import { type Clock, systemClock } from "../shared/clock.js";
import { textAnswer } from "../shared/http/answer.js";
import type { Routes } from "../shared/http/app.js";
import { listen, type Running, reloadOrKeep } from "../shared/http/listen.js";
import type { Log } from "../shared/log.js";
import { createMetrics } from "../shared/metrics.js";
import type { Program } from "../shared/pages/refusal.js";
import { policyOf } from "./gate/decide.js";
import { forwardAuth } from "./gate/forward-auth.js";
import { gate } from "./gate/gate.js";
import { loadRules } from "./gate/rules.js";
import { TurnAway } from "./gate/turn-away.js";
import { RequestHeaders } from "./headers/request-headers.js";
import { TrustedProxies } from "./headers/trusted-proxies.js";
import { ReverseProxy } from "./proxy/reverse-proxy.js";
import { buildSidecarApp } from "./router.js";
import { SessionCookies } from "./session/cookie.js";
import { RevocationList } from "./session/revocation-list.js";
import { UserSeparation } from "./session/separate-users.js";
import { Sessions } from "./session/sessions.js";
import { RedisStore } from "./session/stores/redis-store.js";
import type { SidecarSettings } from "./settings/variables.js";
import { Consumer } from "./sign-in/consume.js";
import { FormPoster } from "./sign-in/form-poster.js";
import { Links } from "./sign-in/links.js";
import { Login } from "./sign-in/login.js";
import { relayTo } from "./sign-in/relay.js";
import { ReturnPages } from "./sign-in/return-pages.js";
import { SignOut } from "./sign-in/sign-out.js";
import { readiness, whoami } from "./status.js";

export async function startSidecar(settings: SidecarSettings, log: Log, clock: Clock = systemClock): Promise<Running> {
  const { origin, serviceId, serving, rulesFile, publicPaths, upstream, redisUrl, openId: client } = settings;
  for (const detail of settings.warnings) log.warn({ detail }, "check the settings");
  const metrics = serving.metricsListen && (await createMetrics());
  const program: Program = { clock, log, metrics, site: settings.site, home: origin + settings.home };

  const revoked = new RevocationList(serviceId);
  const forgetting = setInterval(() => revoked.forgetExpired(clock()), 60_000).unref();
  const store = redisUrl === undefined ? undefined : new RedisStore(redisUrl, revoked, clock, log);
  const sessions = new Sessions(program, new SessionCookies(settings, origin, settings.sessionTtl), revoked, store);
  const separation = settings.separateUsers ? new UserSeparation(serviceId, origin, clock) : undefined;
  metrics?.gauge("dp42ik_ended_sessions", "Entries in the list of ended sessions.", () => revoked.size);
  if (store) metrics?.gauge("dp42ik_redis_up", "1 while in step with Redis.", () => Number(store.connected));

  const proxies = new TrustedProxies(settings.trustedProxies);
  const requestHeaders = new RequestHeaders(origin, settings.identityHeaders, proxies);
  const proxy = upstream && new ReverseProxy(program, upstream, origin, serving.idleTimeout);
  const poster = proxy && new FormPoster(proxy, requestHeaders, separation);

  const fixed = { socketOrigins: [origin, ...settings.socketOrigins], callbacks: client?.redirectPaths };
  const policy = { current: policyOf(settings.rules, publicPaths, fixed) };
  const links = new Links(settings);
  const pages = new ReturnPages(settings, origin, clock);
  const signOut = new SignOut(settings, links, sessions, separation);
  const login = new Login(settings, links, pages, sessions, signOut);
  const relay = settings.relayTicket ? poster && relayTo(poster, settings.consumePath, settings.portalUrl) : undefined;
  const consumer = new Consumer(settings, { program, links, pages, sessions, policy, separation, relay });
  const turnAway = new TurnAway(program, origin, links, sessions, login);
  const parts = { program, sessions, policy, turnAway, separation, requestHeaders, links, signOut };

  let stopping = false;
  const issuer = `${origin}${settings.consumePath}/openid`;
  const routes: Routes = {
    ...(client &&
      (await (
        await import("./openid/provider.js")
      ).openIdRoutes(settings, { ...parts, issuer, client, login, poster }))),
    "": { POST: (request, response) => consumer.consume(request, response), GET: () => consumer.notPosted() },
    "/landing": { GET: (request) => consumer.landing(request) },
    "/login": { GET: (request) => login.route(request) },
    "/logout": { GET: (request) => signOut.ask(request), POST: (request, response) => signOut.post(request, response) },
    "/whoami": { GET: (request) => whoami(parts, serviceId, request) },
    "/auth": { ANY: (request) => forwardAuth(parts, proxies, request) },
    "/healthz": { GET: () => textAnswer(200, "ok") },
    "/readyz": { GET: () => readiness(log, stopping, sessions.ready, proxy?.upstream) },
  };
  const app = buildSidecarApp(program, settings, routes, proxy && gate.bind(undefined, parts, proxy));

  const close = async (): Promise<void> => {
    clearInterval(forgetting);
    proxy?.close();
    await store?.close();
  };
  const listener = await listen(app, program, serving).catch(async (error: unknown) => {
    await close();
    throw error;
  });
  return {
    port: listener.port,
    reload() {
      listener.reload();
      if (rulesFile === undefined) return;
      reloadOrKeep(log, "rules", () => {
        policy.current = policyOf(loadRules(rulesFile), publicPaths, fixed);
      });
    },
    async stop() {
      stopping = true;
      if (proxy) proxy.stopping = true;
      await listener.stop();
      await close();
    },
  };
}
