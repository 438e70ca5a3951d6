// Forwards requests to the service, and watches the exchanges that are open with it.
import type { ServerResponse } from "node:http";
import { errors } from "undici";
import type { Request } from "../../shared/http/request.js";
import type { Program } from "../../shared/pages/refusal.js";
import { type ResponseHead, ResponseHeaders } from "../headers/response-headers.js";
import { serviceFailure, Upstream, type UpstreamSettings } from "./connections.js";
import { Exchange, type Party, type Passage, type Route } from "./exchange.js";
import { Slots } from "./slots.js";

export interface ServiceAnswer extends ResponseHead {
  readonly status: number;
  readonly body: Buffer;
}

const SWEEP_MS = 500;
const MAX_POST_ANSWER = 1024 * 1024;

export class ReverseProxy {
  /** Streams have no natural end, so once this is set they are cut. */
  stopping = false;
  readonly upstream: Upstream;
  private readonly route: Route;
  private readonly stalls = new WeakMap<Exchange, { party: Party; progress: number; since: number }>();
  private readonly timer: NodeJS.Timeout;

  constructor(
    { log, metrics }: Pick<Program, "log" | "metrics">,
    private readonly settings: UpstreamSettings,
    origin: string,
    /** Seconds for which a client may stall. */
    private readonly idleTimeout: number,
  ) {
    const { address } = settings;
    const open = new Slots<Exchange>();
    this.upstream = new Upstream(settings);
    this.route = {
      log,
      open,
      upstream: this.upstream,
      responseHeaders: new ResponseHeaders(origin, typeof address === "string" ? undefined : address),
      recordLatency: metrics?.histogram("dp42ik_upstream_seconds", "Time until the service's answer begins."),
    };
    this.timer = setInterval(() => this.sweep(), SWEEP_MS).unref();
    metrics?.gauge("dp42ik_open_streams", "Open WebSockets and event streams.", () => {
      return open.all().filter((exchange) => exchange.isStream).length;
    });
  }

  forward(request: Request, response: ServerResponse, passage: Passage): void {
    if (!request.socket.destroyed) new Exchange(this.route, request, response, passage).start();
  }

  /** Makes a request of the sidecar's own. Throws a Refusal. */
  async post(path: string, headers: string[], body: string): Promise<ServiceAnswer> {
    const connection = this.upstream.take(true);
    try {
      const answer = await connection.client.request({
        method: "POST",
        path,
        headers,
        body,
        responseHeaders: "raw",
        headersTimeout: this.settings.timeout * 1000,
        bodyTimeout: 10_000,
      });
      const chunks: Buffer[] = [];
      let size = 0;
      for await (const chunk of answer.body) {
        size += chunk.length;
        if (size > MAX_POST_ANSWER) throw new Error(`its answer to POST ${path} is over 1 MiB`);
        chunks.push(chunk);
      }
      const raw = (answer.headers as unknown as string[]).map((text) => Buffer.from(text, "latin1"));
      return { status: answer.statusCode, body: Buffer.concat(chunks), ...this.route.responseHeaders.forClient(raw) };
    } catch (error) {
      throw serviceFailure(error);
    } finally {
      connection.destroy();
    }
  }

  close(): void {
    clearInterval(this.timer);
    for (const exchange of this.route.open.all()) exchange.cut();
    this.upstream.close();
  }

  // One timer looks at every open exchange, so that a request costs no timer of its own.
  private sweep(): void {
    for (const exchange of this.route.open.all()) {
      const stalled = this.whoHasStalled(exchange);
      const reason = this.reasonToCut(exchange) ?? (stalled === "client" ? "client_stalled" : undefined);
      if (reason !== undefined) {
        const level = reason === "shutting_down" ? "debug" : "info";
        this.route.log[level]({ reason, ...exchange.passage.logFields }, "connection closed");
        exchange.cut();
      } else if (stalled === "service") {
        exchange.onError(new errors.HeadersTimeoutError());
      }
    }
  }

  private reasonToCut(exchange: Exchange): string | undefined {
    return this.stopping && exchange.isStream ? "shutting_down" : exchange.passage.reasonToCut(exchange.isOpenEnded);
  }

  private whoHasStalled(exchange: Exchange): Party | undefined {
    const { waitsFor: party, progress } = exchange;
    const stall = this.stalls.get(exchange);
    if (party === undefined) this.stalls.delete(exchange);
    else if (stall?.party !== party || stall.progress !== progress)
      this.stalls.set(exchange, { party, progress, since: performance.now() });
    else if (performance.now() - stall.since >= (party === "client" ? this.idleTimeout : this.settings.timeout) * 1000)
      return party;
    return undefined;
  }
}
