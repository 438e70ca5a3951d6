// Tells the sidecar's own routes from the service's paths.
import type { ServerResponse } from "node:http";
import httpProxy from "@fastify/http-proxy";
import type { FastifyInstance } from "fastify";
import { ALL_METHODS, createApp, type Routes } from "../shared/http/app.js";
import { originForm, pathUnder, type Request } from "../shared/http/request.js";
import type { Serving } from "../shared/http/server-settings.js";
import type { Program } from "../shared/pages/refusal.js";

/** `routes` are under the consume path. `gate` gets every other request, unless the sidecar only answers forward-auth. */
export function buildSidecarApp(
  program: Program,
  { consumePath, serving }: { readonly consumePath: string; readonly serving: Serving },
  routes: Routes,
  gate: ((request: Request, response: ServerResponse) => void) | undefined,
): FastifyInstance {
  const own = Object.fromEntries(Object.entries(routes).map(([path, handlers]) => [`/own${path}`, handlers]));
  // The router decodes and rejects paths, so it never sees the service's: to it they are all "/".
  const app = createApp(program, serving, own, (url) => {
    const rest = pathUnder(consumePath, originForm(url));
    return rest === undefined ? "/" : `/own${rest}`;
  });
  if (!gate) return app;

  // docs/architecture.md says why the plugin's own forwarding is replaced. Hijacking here, and not in
  // its `handler`, also spares the three URLs that it parses first.
  app.register(httpProxy, {
    upstream: "http://service.invalid",
    routes: ["/"],
    httpMethods: ALL_METHODS,
    proxyPayloads: false,
    preHandler: (request, reply) => {
      gate(request.raw as Request, reply.raw);
      reply.hijack();
    },
  });
  return app;
}
