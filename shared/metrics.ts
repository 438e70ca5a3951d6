// Prometheus metrics. Every label value comes from a fixed set or from the settings, never from a client.
import { createServer, type Server } from "node:http";
import { send, textAnswer } from "./http/answer.js";
import { pathOf } from "./http/request.js";

export interface Metrics {
  /** Serves /metrics, once it listens. */
  readonly server: Server;
  signedIn(serviceId: string): void;
  refused(reason: string): void;
  answered(status: number): void;
  /** Adds a gauge that is read at each scrape. */
  gauge(name: string, help: string, read: () => number): void;
  /** Adds a histogram of seconds, and gives the function that records one. */
  histogram(name: string, help: string): (seconds: number) => void;
}

export async function createMetrics(): Promise<Metrics> {
  // Loaded here, so that a program without metrics does not carry the library in memory.
  const { Counter, collectDefaultMetrics, Gauge, Histogram, Registry } = await import("prom-client");
  const registry = new Registry();
  const registers = [registry];
  collectDefaultMetrics({ register: registry });

  const counter = (name: string, help: string, label: string): ((value: string | number) => void) => {
    const metric = new Counter({ name, help, labelNames: [label], registers });
    return (value) => metric.inc({ [label]: value });
  };
  const server = createServer(async (request, response) => {
    if (pathOf(request.url ?? "") !== "/metrics") return send(response, textAnswer(404, "Metrics are at /metrics"));
    send(response, { status: 200, headers: { "Content-Type": registry.contentType }, body: await registry.metrics() });
  });

  return {
    server,
    signedIn: counter("dp42ik_sign_ins_total", "Tickets issued by a portal, or consumed by a sidecar.", "service"),
    refused: counter("dp42ik_refusals_total", "Refusals and failures, by the reason in the log.", "reason"),
    answered: counter("dp42ik_requests_total", "Requests by status; 499 if the client left first.", "status"),
    gauge(name, help, read) {
      const gauge: InstanceType<typeof Gauge> = new Gauge({ name, help, registers, collect: () => gauge.set(read()) });
    },
    histogram(name, help) {
      const buckets = [0.001, 0.005, 0.025, 0.1, 0.25, 1, 2.5, 10, 60];
      const histogram = new Histogram({ name, help, buckets, registers });
      return (seconds) => histogram.observe(seconds);
    },
  };
}
