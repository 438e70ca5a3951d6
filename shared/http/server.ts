// The Node server beneath Fastify: its limits, and what it does with input that never becomes an ordinary request.
import http, { type Server, ServerResponse, STATUS_CODES } from "node:http";
import https from "node:https";
import type { Server as NetServer, Socket } from "node:net";
import type { Program } from "../pages/refusal.js";
import { paced } from "./pacing.js";
import { originForm, pathOf, Request } from "./request.js";
import type { Serving } from "./server-settings.js";

export const MAX_HEADER_BYTES = 64 * 1024;
const MAX_PIPELINED = 64;

type Listener = (request: Request, response: ServerResponse) => void;

export function createHttpServer(program: Program, serving: Serving, route: Listener): Server {
  const options = {
    IncomingMessage: Request,
    maxHeaderSize: MAX_HEADER_BYTES,
    insecureHTTPParser: false,
    headersTimeout: serving.headerTimeout * 1000,
    keepAliveTimeout: serving.idleTimeout * 1000,
    // An upload may take any time so long as it moves; stalled ones are cut where they are read.
    requestTimeout: 0,
    connectionsCheckingInterval: 1000,
    // TCP keep-alive finds the phone that vanished from a quiet stream.
    keepAlive: true,
    keepAliveInitialDelay: 60_000,
  };
  const server = serving.certificate
    ? https.createServer({ ...options, ...serving.certificate.pem, handshakeTimeout: options.headersTimeout })
    : http.createServer(options);
  if (serving.certificate) startTlsAfterHello(server, options.headersTimeout);
  // By default Node drops headers past a count without a word. The byte limit bounds them.
  server.maxHeadersCount = 0;
  server.maxConnections = serving.maxConnections;
  server.on("drop", () => program.metrics?.refused("too_many_connections"));

  const observed = serving.accessLog || program.metrics !== undefined;
  const begin = paced((request: Request, response: ServerResponse) => {
    if (request.socket.destroyed) return;
    if (!server.listening) response.shouldKeepAlive = false;
    if (observed) observe(program, serving, request, response);
    route(request, response);
  });

  // Node starts pipelined requests all at once. Taking them in turn keeps their order at the service, and keeps one
  // connection from opening thousands.
  const waiting = new WeakMap<Socket, number>();
  const inTurn: Listener = (request, response) => {
    if (response.socket) return begin(request, response);
    const count = (change: number): number => {
      waiting.set(request.socket, (waiting.get(request.socket) ?? 0) + change);
      return waiting.get(request.socket) ?? 0;
    };
    if (count(1) > MAX_PIPELINED) request.socket.destroy();
    response.once("socket", () => {
      count(-1);
      process.nextTick(begin, request, response);
    });
  };
  server.on("request", inTurn);
  // With a listener here, "100 Continue" waits until the request has been let in.
  server.on("checkContinue", inTurn);
  server.on("upgrade", (request: Request, socket: Socket, head: Buffer) => {
    socket.on("error", () => socket.destroy());
    if (responseOn(socket)) return void socket.destroy();
    if (head.length > 0) socket.unshift(head);
    begin(request, responseForUpgrade(request, socket));
  });
  server.on("connect", (_request, socket: Socket) => {
    socket.on("error", () => socket.destroy());
    refuseOnSocket(program, socket, 405, "connect_refused", "CONNECT is not supported.");
  });
  return server as Server;
}

/** Answers what the parser would not take. */
export function refuseMalformed(program: Program, error: NodeJS.ErrnoException, socket: Socket): void {
  if (error.code === "HPE_HEADER_OVERFLOW") {
    refuseOnSocket(
      program,
      socket,
      431,
      "headers_too_large",
      "The headers are over 64 KiB. Clear this site's cookies.",
    );
  } else if (error.code === "ERR_HTTP_REQUEST_TIMEOUT" && socket.bytesRead > 0) {
    refuseOnSocket(program, socket, 408, "headers_too_slow", "The request's headers took too long to arrive.");
  } else if (error.code?.startsWith("HPE_")) {
    refuseOnSocket(program, socket, 400, "malformed_http", `The request is not valid HTTP/1.1 (${error.code}).`);
  } else {
    socket.destroy();
  }
}

// Node sizes a TLS connection's input buffer by its first read: 64 KiB if it reads for itself, and the hello's own size
// if that has arrived already. The buffer still grows for a connection that needs it.
function startTlsAfterHello(server: NetServer, timeoutMs: number): void {
  const [startTls] = server.listeners("connection") as [(socket: Socket) => void];
  server.removeListener("connection", startTls).on("connection", (socket: Socket) => {
    const drop = (): void => void socket.destroy();
    socket.on("error", drop).setTimeout(timeoutMs, drop);
    socket.once("readable", () => {
      socket.setTimeout(0, drop);
      if (socket.readableLength > 0) startTls.call(server, socket);
      else drop();
    });
  });
}

function refuseOnSocket(program: Program, socket: Socket, status: number, reason: string, detail: string): void {
  if (!socket.writable || responseOn(socket)?.headersSent) return void socket.destroy();
  program.log.warn({ reason, detail, status }, "refused");
  program.metrics?.refused(reason);
  const headers = `Connection: close\r\nContent-Type: text/plain\r\nContent-Length: ${detail.length + 1}`;
  socket.write(`HTTP/1.1 ${status} ${STATUS_CODES[status]}\r\n${headers}\r\n\r\n${detail}\n`);
  socket.destroy();
}

function responseOn(socket: Socket): ServerResponse | null | undefined {
  return (socket as { _httpMessage?: ServerResponse | null })._httpMessage;
}

// Gives a handshake the response object that any request has, so that it takes the same way through the program.
function responseForUpgrade(request: Request, socket: Socket): ServerResponse {
  const response = new ServerResponse(request);
  response.shouldKeepAlive = false;
  response.assignSocket(socket);
  response.once("finish", () => socket.destroySoon());
  socket.on("drain", () => response.emit("drain"));
  socket.once("end", () => response.socket && socket.destroy());
  return response;
}

function observe(program: Program, serving: Serving, request: Request, response: ServerResponse): void {
  const started = performance.now();
  const peer = request.socket.remoteAddress;
  response.once("close", () => {
    const status = response.headersSent || response.statusCode === 101 ? response.statusCode : 499;
    program.metrics?.answered(status);
    if (!serving.accessLog) return;
    // Never the query: it can hold a code or a service's own token.
    const path = pathOf(originForm(request.originalUrl) ?? "");
    const ms = Math.round(performance.now() - started);
    program.log.info({ method: request.method, path, status, ms, user: request.user, peer }, "request");
  });
}
