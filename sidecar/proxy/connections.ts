// Connections to the service. undici's Pool looks through every connection for each request, which thousands of open
// streams make slow, and does not tell whether a connection was used before, which decides whether to retry.
import { buildConnector, Client } from "undici";
import { CONNECT_MS, patiently, portOf } from "../../shared/http/connect.js";
import { MAX_HEADER_BYTES } from "../../shared/http/server.js";
import { describe } from "../../shared/log.js";
import { Refusal } from "../../shared/pages/refusal.js";
import { type Loans, onread, type Reader, readWith } from "./read-buffers.js";

export interface UpstreamSettings {
  /** An http(s) URL, or the path of a Unix socket. */
  readonly address: URL | string;
  readonly ca: string | undefined;
  readonly serverName: string | undefined;
  /** Seconds until the answer must begin. */
  readonly timeout: number;
}

export class Connection implements Reader {
  readonly client: Client;
  /** Answers on the present socket. */
  answered = 0;
  loans: Loans | undefined = undefined;

  constructor(origin: URL, options: Client.Options, connect: buildConnector.connector) {
    const own: buildConnector.connector = (to, done) =>
      connect(to, (...outcome) => {
        this.answered = 0;
        if (outcome[1]) readWith(outcome[1], this);
        done(...outcome);
      });
    this.client = new Client(origin, { ...options, connect: own });
  }

  destroy(): void {
    this.client.destroy(() => {});
  }
}

const MAX_IDLE = 512;
// Shorter than any common server's own idle time-out (gunicorn's is 2 s), so that we close first.
const IDLE_MS = 1000;
const PROBE_MS = 1000;

export class Upstream {
  private readonly origin: URL;
  private readonly options: Client.Options;
  private readonly connect: buildConnector.connector;
  /** The most recently used is last. */
  private readonly idle: Connection[] = [];
  private probing: Promise<string | undefined> | undefined;

  constructor({ address, ca, serverName, timeout }: UpstreamSettings) {
    this.origin = typeof address === "string" ? new URL("http://localhost") : address;
    const socketPath = typeof address === "string" ? address : null;
    const connectMs = Math.min(timeout * 1000, CONNECT_MS);
    const connector = buildConnector({
      ca,
      socketPath,
      onread,
      rejectUnauthorized: true,
      timeout: connectMs,
      ...patiently(portOf(this.origin)),
    });
    // undici would take the name to verify from the Host header, which is the public one.
    this.connect = (options, done) => connector({ ...options, servername: serverName }, done);
    this.options = {
      // undici's timer for each request would outlive it into the old generation. The proxy's sweep does that job.
      headersTimeout: 0,
      bodyTimeout: 0,
      keepAliveTimeout: IDLE_MS,
      keepAliveMaxTimeout: IDLE_MS,
      keepAliveTimeoutThreshold: 1000,
      maxHeaderSize: MAX_HEADER_BYTES,
    };
  }

  take(fresh: boolean): Connection {
    return (fresh ? undefined : this.idle.pop()) ?? new Connection(this.origin, this.options, this.connect);
  }

  release(connection: Connection): void {
    connection.answered++;
    if (this.idle.push(connection) > MAX_IDLE) this.idle.shift()?.destroy();
  }

  /** Says why no connection can be made, or nothing. Anyone may ask, so an answer serves for a second. */
  probe(): Promise<string | undefined> {
    const { host, hostname, protocol, port } = this.origin;
    this.probing ??= new Promise((resolve) => {
      this.connect({ host, hostname: hostname.replace(/^\[|\]$/g, ""), protocol, port }, (error, socket) => {
        socket?.destroy();
        resolve(error ? describe(error) : undefined);
        setTimeout(() => (this.probing = undefined), PROBE_MS).unref();
      });
    });
    return this.probing;
  }

  close(): void {
    for (const connection of this.idle.splice(0)) connection.destroy();
  }
}

export function serviceFailure(error: unknown): Refusal {
  return /TIMED?OUT/.test((error as NodeJS.ErrnoException).code ?? "")
    ? new Refusal("service_slow", "upstream_timeout", `${describe(error)}; see DP42IK_UPSTREAM_TIMEOUT`)
    : new Refusal("service_down", "upstream_failed", `${describe(error)}; check the service and DP42IK_UPSTREAM`);
}
