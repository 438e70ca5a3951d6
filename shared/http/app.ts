// A Fastify instance as both programs use it.
import { METHODS, type ServerResponse } from "node:http";
import Fastify, { type FastifyInstance, type FastifyReply } from "fastify";
import { describe } from "../log.js";
import { answerRefusal, type Program, Refusal } from "../pages/refusal.js";
import { type Answer, send } from "./answer.js";
import type { Request } from "./request.js";
import { createHttpServer, refuseMalformed } from "./server.js";
import type { Serving } from "./server-settings.js";

export type Handler = (request: Request, response: ServerResponse) => Answer | Promise<Answer>;

/** Handlers by path, then by method. GET serves HEAD too; ANY serves every method. */
export type Routes = Readonly<Record<string, Readonly<Partial<Record<"GET" | "POST" | "ANY", Handler>>>>>;

export const ALL_METHODS: string[] = METHODS.filter((method) => method !== "CONNECT");

/** `rewriteUrl` turns a request target into the path that the router sees. */
export function createApp(
  program: Program,
  serving: Serving,
  routes: Routes,
  rewriteUrl: (target: string) => string,
): FastifyInstance {
  const fail = (reply: FastifyReply, error: unknown): void => {
    reply.hijack();
    const refusal = error instanceof Refusal ? error : new Refusal("internal", "internal_error", describe(error));
    if (reply.raw.headersSent) reply.raw.destroy();
    else send(reply.raw, answerRefusal(program, reply.request.raw, refusal));
  };
  const app = Fastify({
    serverFactory: (route) => createHttpServer(program, serving, route),
    clientErrorHandler: (error, socket) => refuseMalformed(program, error, socket),
    frameworkErrors: (_error, _request, reply) =>
      fail(reply, new Refusal("bad_request", "bad_path", "undecodable path")),
    rewriteUrl: (request) => rewriteUrl(request.url ?? ""),
    exposeHeadRoutes: false,
  });
  // Told that no method has a body, Fastify neither reads one nor judges its Content-Type.
  for (const method of ALL_METHODS) app.addHttpMethod(method, { hasBody: false, overrideExisting: true });
  app.setErrorHandler((error, _request, reply) => fail(reply, error));
  app.setNotFoundHandler((_request, reply) => fail(reply, new Refusal("not_found", "not_found", "no such route")));

  for (const [url, { GET, POST, ANY }] of Object.entries(routes)) {
    const headers = { Allow: [GET && "GET, HEAD", POST && "POST"].filter(Boolean).join(", ") };
    app.route({
      url,
      method: ALL_METHODS,
      handler: async ({ method, raw }, reply) => {
        const handler = ANY ?? (method === "POST" ? POST : method === "GET" || method === "HEAD" ? GET : undefined);
        if (!handler)
          throw new Refusal("bad_request", "wrong_method", `use ${headers.Allow}`, { status: 405, headers });
        const answer = await handler(raw as Request, reply.raw);
        send(reply.hijack().raw, answer);
      },
    });
  }
  return app;
}
