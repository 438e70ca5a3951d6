// The protected service, and the exchanges that are open with it.

import { decide, type Policy } from "../gate/decide.js";
import { ResponseHeaders } from "../headers/response-headers.js";
import type { Sidecar } from "../sidecar.js";
import { Upstream, type UpstreamSettings } from "./connections.js";
import type { Exchange } from "./exchange.js";
import { Slots } from "./slots.js";

const SWEEP_MS = 500;

export class Service {
  readonly upstream: Upstream;
  readonly responseHeaders: ResponseHeaders;
  readonly open = new Slots<Exchange>();
  readonly recordLatency: ((seconds: number) => void) | undefined;
  private readonly stalls = new WeakMap<Exchange, { moved: number; since: number }>();
  private readonly timer: NodeJS.Timeout;
  private judgedBy: Policy;

  constructor(
    private readonly sidecar: Sidecar,
    settings: UpstreamSettings,
  ) {
    const { address } = settings;
    this.upstream = new Upstream(settings);
    this.responseHeaders = new ResponseHeaders(
      sidecar.settings.origin,
      typeof address === "string" ? undefined : address,
    );
    this.judgedBy = sidecar.policy;
    this.timer = setInterval(() => this.sweep(), SWEEP_MS).unref();
    const { metrics } = sidecar;
    this.recordLatency = metrics?.histogram("dp42ik_upstream_seconds", "Time until the service's answer begins.");
    metrics?.gauge("dp42ik_open_streams", "Open WebSockets and event streams.", () => {
      return this.open.all().filter((exchange) => exchange.isStream).length;
    });
  }

  close(): void {
    clearInterval(this.timer);
    for (const exchange of this.open.all()) exchange.cut();
    this.upstream.close();
  }

  // One timer looks at every open exchange, so that a request costs no timer of its own.
  private sweep(): void {
    const { sidecar } = this;
    const now = sidecar.clock();
    const rulesChanged = sidecar.policy !== this.judgedBy;
    this.judgedBy = sidecar.policy;
    for (const exchange of this.open.all()) {
      const reason = this.reasonToCut(exchange, now, rulesChanged);
      if (reason === undefined) continue;
      const { session } = exchange.question;
      const level = reason === "shutting_down" ? "debug" : "info";
      sidecar.log[level]({ reason, user: session?.user, ticket_id: session?.ticketId }, "connection closed");
      exchange.cut();
    }
  }

  private reasonToCut(exchange: Exchange, now: number, rulesChanged: boolean): string | undefined {
    const { sidecar } = this;
    const { question } = exchange;
    if (sidecar.stopping && exchange.isStream) return "shutting_down";
    if (question.session && sidecar.ended.has(question.session)) return "session_ended";
    // A form or a download that was let in a moment before expiry may finish.
    if (question.session && now >= question.session.expiresAt && exchange.isOpenEnded) return "session_expired";
    if (rulesChanged && decide(sidecar.policy, question) !== (question.session ? "allow" : "allow_unnamed")) {
      return "rules_changed";
    }
    return this.hasStalled(exchange) ? "client_stalled" : undefined;
  }

  private hasStalled(exchange: Exchange): boolean {
    if (!exchange.waitsForClient) {
      this.stalls.delete(exchange);
      return false;
    }
    const { bytesRead, bytesWritten, writableLength } = exchange.request.socket;
    const moved = bytesRead + bytesWritten - writableLength;
    const stall = this.stalls.get(exchange);
    if (stall?.moved === moved)
      return performance.now() - stall.since >= this.sidecar.settings.serving.idleTimeout * 1000;
    this.stalls.set(exchange, { moved, since: performance.now() });
    return false;
  }
}
