// Signals, metrics and rolling changes, on real processes.
import { once } from "node:events";
import { writeFileSync } from "node:fs";
import http from "node:http";
import net from "node:net";
import { setTimeout as sleep } from "node:timers/promises";
import { stringify } from "smol-toml";
import { expect, test } from "vitest";
import { tempFile } from "../support/files.js";
import { accepts, connect, freePort, listening, serve, until } from "../support/net.js";
import {
  cookieFrom,
  keyOf,
  portalConfig,
  realProvider,
  recordingService,
  school,
  sidecarEnv,
} from "../support/parts.js";
import { launchCli } from "../support/processes.js";
import { openSocket, streamingService } from "../support/sockets.js";
import { ask, Visitor } from "../support/visitor.js";

async function sidecarProcess(variables, port) {
  const own = port ?? (await freePort());
  const program = await launchCli(own, ["sidecar"], { env: sidecarEnv(own, { SHUTDOWN_TIMEOUT: "5s", ...variables }) });
  return Object.assign(program, { port: own, url: `http://127.0.0.1:${own}` });
}

test("SIGTERM stops accepting, finishes requests, closes streams and exits 0", async () => {
  const service = await streamingService();
  const [answer] = service.server.listeners("request");
  const held = [];
  service.server
    .removeAllListeners("request")
    .on("request", (...pair) => (pair[0].url === "/slow" ? held.push(pair[1]) : answer(...pair)));
  const sidecar = await sidecarProcess({ UPSTREAM: service.url, PUBLIC_PATHS: "/" });
  const streams = [await openSocket(sidecar.url), connect(sidecar.port, "GET /events HTTP/1.1\r\nHost: x\r\n\r\n")];
  const slow = ask(`${sidecar.url}/slow`);
  await until(() => held.length > 0 && streams[1].received(), "the requests");

  sidecar.child.kill("SIGTERM");
  await Promise.all(streams.map((stream) => stream.closed));
  expect(await accepts(sidecar.port)).toBe(false);
  held[0].end("finished");
  expect([(await slow).text, await sidecar.exited]).toEqual(["finished", 0]);
  expect(sidecar.logs().map(({ msg }) => msg)).toEqual(["listening", "stopping", "stopped"]);
});

test("a request that never ends is cut at the shutdown time-out, and the exit is still 0", async () => {
  const service = await serve(() => {});
  const sidecar = await sidecarProcess({ UPSTREAM: service.url, PUBLIC_PATHS: "/", SHUTDOWN_TIMEOUT: "1s" });
  const stuck = connect(sidecar.port, "GET / HTTP/1.1\r\nHost: x\r\n\r\n");
  await once(service.server, "request");
  expect([await sidecar.stop(), await stuck.closed]).toEqual([0, ""]);
});

test("a request on a kept connection just after SIGTERM is answered, and told to close", async () => {
  const sidecar = await sidecarProcess({ UPSTREAM: (await recordingService()).url, PUBLIC_PATHS: "/" });
  const request = "GET / HTTP/1.1\r\nHost: x\r\n\r\n";
  const client = connect(sidecar.port, request);
  await until(client.received, "the first answer");
  sidecar.child.kill("SIGTERM");
  await until(() => sidecar.stdout.includes("stopping"), "the signal");
  await sleep(200);
  client.socket.write(request);
  expect(await client.closed).toMatch(/200 OK.*keep-alive.*200 OK.*Connection: close/s);
});

test("SIGHUP reloads the rules", async () => {
  const RULES_FILE = tempFile("rules.toml", "version = 1");
  const sidecar = await sidecarProcess({ UPSTREAM: (await recordingService()).url, RULES_FILE });
  writeFileSync(RULES_FILE, '[[rule]]\npath = "/"\naccess = "public"');
  expect((await ask(sidecar.url)).status).toBe(401);
  sidecar.child.kill("SIGHUP");
  await expect.poll(async () => (await ask(sidecar.url)).status).toBe(200);
});

test("metrics and the access log tell what happened, with no user in a label and no query in a line", async () => {
  const service = await streamingService();
  const variables = { UPSTREAM: service.url, METRICS_LISTEN: "127.0.0.1:0", ACCESS_LOG: "true" };
  const { portal, sidecar } = await school(variables, { metrics_listen: "127.0.0.1:0" });
  const visitor = new Visitor();
  await visitor.signIn(`${sidecar.origin}/page?token=hunter2`, "s12345");
  await new Visitor().reachHandOff(sidecar.origin, "outsider");
  await sidecar.get("/");
  const socket = await openSocket(sidecar.url, { cookie: visitor.cookieHeader(sidecar.origin) });
  const scrape = async ({ logs }) =>
    (await ask(`http://127.0.0.1:${logs.find((line) => line.metrics_port).metrics_port}/metrics`)).text;
  const [ofPortal, ofSidecar] = [await scrape(portal), await scrape(sidecar)];
  const signIns = 'dp42ik_sign_ins_total{service="cca"} 1';
  expect(ofPortal.split("\n")).toEqual(
    expect.arrayContaining([
      signIns,
      'dp42ik_refusals_total{reason="domain_refused"} 1',
      'dp42ik_requests_total{status="403"} 1',
    ]),
  );
  expect(ofSidecar.split("\n")).toEqual(
    expect.arrayContaining([
      signIns,
      'dp42ik_refusals_total{reason="no_session"} 1',
      'dp42ik_requests_total{status="200"} 2',
      "dp42ik_upstream_seconds_count 1",
      "dp42ik_open_streams 1",
    ]),
  );
  expect(ofPortal + ofSidecar).not.toMatch(/s12345|outsider/);
  expect(sidecar.logs).toContainEqual(
    expect.objectContaining({ msg: "request", method: "GET", path: "/page", status: 200, user: "s12345" }),
  );
  expect(JSON.stringify(sidecar.logs)).not.toContain("hunter2");
  socket.close();
  await expect.poll(() => scrape(sidecar)).toMatch(/requests_total{status="101"} 1\n.*open_streams 0/s);
});

// The steps of docs/keys.md. Nothing here retries a request.
test("rolling restarts and a key rotation under traffic fail no request and sign nobody out", {
  timeout: 120_000,
}, async () => {
  const [service, portalPort] = [await recordingService(), await freePort()];
  const inRotation = new Set();
  let turn = 0;
  const balancer = await listening(
    net.createServer((client) => {
      const replica = net.connect([...inRotation][turn++ % inRotation.size], "127.0.0.1");
      replica.on("error", () => client.destroy());
      client
        .on("close", () => replica.destroy())
        .pipe(replica)
        .pipe(client);
    }),
  );
  const origin = `http://cca.localhost:${balancer.port}`;
  const provider = await realProvider(`http://sso.localhost:${portalPort}`);
  const config = (key_id) =>
    stringify(portalConfig(portalPort, provider.url, { service: [{ origin, key_id, ticket_key: keyOf(key_id + 1) }] }));
  const file = tempFile("portal.toml", config(0));
  const portal = await launchCli(portalPort, ["portal", "--config", file]);

  const common = {
    UPSTREAM: service.url,
    ORIGIN: origin,
    PORTAL_URL: `http://sso.localhost:${portalPort}`,
    REQUIRE_STATE: "true",
  };
  const replicas = [];
  async function roll(keys) {
    for (const index of [0, 1]) {
      const old = replicas[index];
      inRotation.delete(old?.port);
      if (old) expect(await old.stop()).toBe(0);
      replicas[index] = await sidecarProcess({ ...common, ...keys }, old?.port);
      inRotation.add(replicas[index].port);
    }
  }
  await roll({});

  const first = new Visitor({ agent: new http.Agent({ keepAlive: true }) });
  await first.signIn(origin, "s12345");
  const outcomes = [];
  let running = true;
  const repeat = async (step) => {
    while (running && outcomes.length < 200_000) outcomes.push(await step().then(({ text }) => text, String));
  };
  const traffic = Promise.all([
    repeat(() => first.ask(origin)),
    repeat(() => first.ask(origin, { form: { a: "b" } })),
    repeat(() => new Visitor().signIn(origin, "s12345")),
  ]);
  try {
    await roll({ EXTRA_KEYS: `1:${keyOf(2)}` });
    writeFileSync(file, config(1));
    portal.child.kill("SIGHUP");
    await until(() => portal.stdout.includes('"key_id":1'), "a ticket under the new key");
    await roll({ KEY: keyOf(2), KEY_ID: "1", EXTRA_KEYS: `0:${keyOf(1)}` });
  } finally {
    running = false;
    await traffic;
  }
  expect(outcomes.length).toBeGreaterThan(100);
  expect(new Set(outcomes)).toEqual(new Set(["s12345 at /"]));

  const second = new Visitor();
  await second.signIn(origin, "s12345");
  await roll({ KEY: keyOf(2), KEY_ID: "1" });
  expect([(await first.ask(origin)).status, (await second.ask(origin)).status]).toEqual([401, 200]);
  await expect(cookieFrom(origin)).rejects.toThrow("400");
});
