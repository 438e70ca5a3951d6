// The sidecar's own routes, and the mounting of the service beside them.
import httpProxy from "@fastify/http-proxy";
import type { FastifyInstance } from "fastify";
import { type Answer, jsonAnswer, textAnswer } from "../shared/http/answer.js";
import { ALL_METHODS, createApp, type Routes } from "../shared/http/app.js";
import { originForm, pathOf, type Request } from "../shared/http/request.js";
import { Refusal } from "../shared/pages/refusal.js";
import { isDenied } from "./gate/decide.js";
import { forwardAuth } from "./gate/forward-auth.js";
import { gate } from "./gate/gate.js";
import { refusalOf } from "./gate/turn-away.js";
import type { Sidecar } from "./sidecar.js";
import { consume, landing } from "./sign-in/consume.js";
import { login } from "./sign-in/login.js";
import { signOut, signOutPage } from "./sign-in/sign-out.js";

export function buildSidecarApp(sidecar: Sidecar): FastifyInstance {
  const { consumePath, serving } = sidecar.settings;
  const routes: Routes = {
    "/own": { POST: (request, response) => consume(sidecar, request, response), GET: () => notPosted(sidecar) },
    "/own/landing": { GET: (request) => landing(sidecar, request) },
    "/own/login": { GET: (request) => login(sidecar, request) },
    "/own/logout": {
      GET: (request) => signOutPage(sidecar, request),
      POST: (request, response) => signOut(sidecar, request, response),
    },
    "/own/whoami": { GET: (request) => whoami(sidecar, request) },
    "/own/auth": { ANY: (request) => forwardAuth(sidecar, request) },
    "/own/healthz": { GET: () => textAnswer(200, "ok") },
    "/own/readyz": { GET: () => readiness(sidecar) },
  };

  // The router decodes and rejects paths, so it never sees the service's: to it they are all "/".
  const app = createApp(sidecar, serving, routes, (url) => {
    const target = originForm(url);
    if (!target?.startsWith(consumePath)) return "/";
    const rest = pathOf(target).slice(consumePath.length);
    return rest === "" || rest.startsWith("/") ? `/own${rest}` : "/";
  });

  const { service } = sidecar;
  if (service) {
    // docs/architecture.md says why the plugin's own forwarding is replaced. Hijacking here, and not in
    // its `handler`, also spares the three URLs that it parses first.
    app.register(httpProxy, {
      upstream: "http://service.invalid",
      routes: ["/"],
      httpMethods: ALL_METHODS,
      proxyPayloads: false,
      preHandler: (request, reply) => {
        gate(sidecar, service, request.raw as Request, reply.raw);
        reply.hijack();
      },
    });
  }
  return app;
}

// Someone opened the address of the Continue button, from a bookmark or a restored tab.
function notPosted(sidecar: Sidecar): never {
  const details = { status: 405, headers: { Allow: "POST" }, link: sidecar.resumeLink() };
  throw new Refusal("sign_in_lost", "wrong_method", "a ticket must be posted", details);
}

function whoami(sidecar: Sidecar, request: Request): Answer {
  const session = sidecar.identify(request);
  const question = { method: "GET", target: undefined, headers: request.headers, session };
  if (!session) throw refusalOf(sidecar, question, "no_session");
  if (isDenied(sidecar.policy, session)) throw refusalOf(sidecar, question, "user_denied");
  const { user, roles, expiresAt } = session;
  return jsonAnswer(200, { user, roles, service_id: sidecar.settings.serviceId, expires_at: expiresAt });
}

async function readiness(sidecar: Sidecar): Promise<Answer> {
  if (sidecar.stopping) return textAnswer(503, "not ready: shutting down");
  if (!sidecar.knowsEndings) return textAnswer(503, "not ready: the list of ended sessions has not come from Redis");
  const detail = await sidecar.service?.upstream.probe();
  if (detail === undefined) return textAnswer(200, "ok");
  sidecar.log.warn({ reason: "upstream_failed", detail }, "not ready");
  return textAnswer(503, "not ready: the service is down");
}
