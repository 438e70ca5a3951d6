// Starting and stopping a program's listeners.
import { once } from "node:events";
import type { Server } from "node:http";
import { type AddressInfo, Server as NetServer } from "node:net";
import type { Server as TlsServer } from "node:tls";
import type { FastifyInstance } from "fastify";
import { describe, type Log } from "../log.js";
import type { Program } from "../pages/refusal.js";
import { SettingsError } from "../settings/error.js";
import type { Address } from "../settings/parsers.js";
import { followRenewals } from "./certificate.js";
import type { Serving } from "./server-settings.js";

export interface Running {
  readonly port: number;
  /** Reads again what can change without a restart. What is broken is logged, and left as it was. */
  reload(): void;
  /** Stops accepting, finishes the requests under way, and closes what is left at the shutdown time-out. */
  stop(): Promise<void>;
}

/** The settings are valid, but this machine will not have them. */
export class StartError extends Error {}

const MENDS: Readonly<Record<string, string>> = {
  EADDRINUSE: "the port is taken; stop the program that has it, or choose another",
  EACCES: "this user may not take the port; choose one above 1023, or grant CAP_NET_BIND_SERVICE",
  EADDRNOTAVAIL: "this machine does not have that address",
};

// Closing an idle connection can cross a request on the wire. For this long, a client that is still using one gets
// its answer, with `Connection: close`.
const IDLE_GRACE_MS = 1000;

/** Gives the port. */
export async function listenOn(server: NetServer, { host, port }: Address): Promise<number> {
  try {
    // A whole school connects at once; the kernel lowers this to net.core.somaxconn.
    await once(server.listen({ host, port, backlog: 8192 }), "listening");
  } catch (error) {
    const mend = MENDS[(error as NodeJS.ErrnoException).code ?? ""] ?? describe(error);
    throw new StartError(`cannot listen on ${host ?? ""}:${port}: ${mend}`);
  }
  return (server.address() as AddressInfo).port;
}

export async function listen(app: FastifyInstance, { log, metrics }: Program, serving: Serving): Promise<Running> {
  const { server } = app;
  await app.ready();
  const metricsPort = metrics && serving.metricsListen && (await listenOn(metrics.server, serving.metricsListen));
  const port = await listenOn(server, serving.listen).catch((error: unknown) => {
    metrics?.server.close();
    throw error;
  });
  server.on("error", (error) => log.error({ detail: describe(error) }, "cannot accept a connection"));
  const renew = serving.certificate && followRenewals(server as unknown as TlsServer, serving.certificate, log);
  log.info({ host: serving.listen.host, port, https: renew !== undefined, metrics_port: metricsPort }, "listening");
  return {
    port,
    reload: () => renew?.(),
    async stop() {
      await drain(server, serving.shutdownTimeout, log);
      metrics?.server.close().closeAllConnections();
      await app.close();
    },
  };
}

/** Runs `load`, and logs what came of it. */
export function reloadOrKeep(log: Log, what: string, load: () => "whole" | "in part" | "unchanged"): void {
  try {
    const outcome = load();
    const detail = "if you changed it, this process sees a copy, such as a systemd credential; restart it";
    if (outcome === "unchanged") log.warn({ detail }, `${what} unchanged; keeping what was running`);
    else log.info(outcome === "whole" ? `${what} reloaded` : `${what} changed only in part`);
  } catch (error) {
    const problems = error instanceof SettingsError ? error.problems : [describe(error)];
    log.error({ problems }, `${what} not reloaded; keeping the last good one`);
  }
}

async function drain(server: Server, seconds: number, log: Log): Promise<void> {
  const started = performance.now();
  await new Promise<void>((resolve) => {
    const timer = setInterval(() => {
      const elapsed = performance.now() - started;
      if (elapsed >= IDLE_GRACE_MS) server.closeIdleConnections();
      if (elapsed < seconds * 1000) return;
      log.warn("the shutdown time-out has passed; cutting the connections that are left");
      done();
    }, 100);
    const done = (): void => {
      clearInterval(timer);
      resolve();
    };
    // The HTTP server's own close() would end idle connections at once.
    NetServer.prototype.close.call(server, done);
  });
  server.close().closeAllConnections();
}
