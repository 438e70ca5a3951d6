// Puts the sidecar's parts together, and runs it. No other file knows them all.
import { type Clock, systemClock } from "../shared/clock.js";
import { textAnswer } from "../shared/http/answer.js";
import type { Routes } from "../shared/http/app.js";
import { listen, type Running, reloadOrKeep } from "../shared/http/listen.js";
import type { Log } from "../shared/log.js";
import { createMetrics } from "../shared/metrics.js";
import type { Program } from "../shared/pages/refusal.js";
import { fingerprint } from "../shared/settings/fingerprint.js";
import { policyOf } from "./gate/decide.js";
import { forwardAuth } from "./gate/forward-auth.js";
import { gate } from "./gate/gate.js";
import { loadRules } from "./gate/rules.js";
import { TurnAway } from "./gate/turn-away.js";
import { RequestHeaders } from "./headers/request-headers.js";
import { TrustedProxies } from "./headers/trusted-proxies.js";
import { ReverseProxy } from "./proxy/reverse-proxy.js";
import { buildSidecarApp } from "./router.js";
import { openSessions } from "./session/open.js";
import { UserSeparation } from "./session/separate-users.js";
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
  const { origin, serviceId, serving, rulesFile, publicPaths, upstream, openId: client } = settings;
  for (const detail of settings.warnings) log.warn({ detail }, "check the settings");
  const metrics = serving.metricsListen && (await createMetrics());
  const program: Program = { clock, log, metrics, site: settings.site, home: origin + settings.home };

  const tokens = settings.tokens ? await import("./tokens/routes.js") : undefined;
  const tokenList = tokens && new tokens.TokenList(serviceId, settings.tokenTtl);
  const { sessions, close: closeSessions } = await openSessions(program, settings, tokenList);
  const separation = settings.separateUsers ? new UserSeparation(serviceId, origin, clock) : undefined;

  const proxies = new TrustedProxies(settings.trustedProxies);
  const requestHeaders = new RequestHeaders(origin, settings.identityHeaders, proxies);
  const proxy = upstream && new ReverseProxy(program, upstream, origin, serving.idleTimeout);
  const poster = proxy && new FormPoster(proxy, requestHeaders, separation);

  const fixed = { socketOrigins: [origin, ...settings.socketOrigins], callbacks: client?.redirectPaths };
  const policy = { current: policyOf(settings.rules, publicPaths, fixed) };
  const links = new Links(settings);
  const pages = new ReturnPages(settings, origin, clock);
  const signOut = new SignOut(settings, clock, links, sessions, separation);
  const login = new Login(settings, links, pages, sessions, signOut);
  const relay = settings.relayTicket ? poster && relayTo(poster, settings.consumePath, settings.portalUrl) : undefined;
  const consumer = new Consumer(settings, { program, links, pages, sessions, policy, separation, relay });
  const turnAway = new TurnAway(program, origin, links, sessions, login);
  const parts = { program, sessions, policy, turnAway, separation, requestHeaders, links, signOut };

  const asker = { proxies, askingProxy: settings.askingProxy, consumePath: settings.consumePath };
  let stopping = false;
  const openId = client && (await import("./openid/provider.js"));
  const issuer = `${origin}${settings.consumePath}/openid`;
  const routes: Routes = {
    ...(client && (await openId?.openIdRoutes(settings, { ...parts, issuer, client, login, poster }))),
    ...(tokenList && tokens?.tokenRoutes(parts, tokenList, new URL(links.to("tokens")))),
    "": { POST: (request, response) => consumer.consume(request, response), GET: () => consumer.notPosted() },
    "/landing": { GET: (request) => consumer.landing(request) },
    "/login": { GET: (request) => login.route(request) },
    "/logout": { GET: (request) => signOut.ask(request), POST: (request, response) => signOut.post(request, response) },
    "/logout/notice": { GET: (request) => signOut.notice(request) },
    "/whoami": { GET: (request) => whoami(parts, serviceId, request) },
    "/auth": { ANY: (request) => forwardAuth(parts, asker, request) },
    "/check": {
      POST: async (request, response) =>
        (await import("./check/report.js")).report(settings, policy.current, request, response),
    },
    "/healthz": { GET: () => textAnswer(200, "ok") },
    "/readyz": { GET: () => readiness(log, stopping, sessions.ready, proxy?.upstream) },
  };
  const app = buildSidecarApp(program, settings, routes, proxy && gate.bind(undefined, parts, proxy));

  const close = async (): Promise<void> => {
    proxy?.close();
    await closeSessions();
  };
  const listener = await listen(app, program, serving).catch(async (error: unknown) => {
    await close();
    throw error;
  });
  return {
    port: listener.port,
    reload() {
      listener.reload();
      log.info("variables are read only at a start; to change one, restart");
      if (rulesFile === undefined) return;
      reloadOrKeep(log, "rules", () => {
        const before = fingerprint(policy.current);
        policy.current = policyOf(loadRules(rulesFile), publicPaths, fixed);
        return fingerprint(policy.current) === before ? "unchanged" : "whole";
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
