import { randomBytes } from "node:crypto";
import { once } from "node:events";
import { writeFileSync } from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";
import { expect, test } from "vitest";
import { tempFile } from "../../support/files.js";
import { connect, serve, serveRaw } from "../../support/net.js";
import { sidecarWith } from "../../support/parts.js";
import { echo, openSocket, streamingService } from "../../support/sockets.js";

const HANDSHAKE = "GET / HTTP/1.1\r\nHost: x\r\nConnection: Upgrade\r\nUpgrade: websocket\r\n\r\n";

async function setUp(variables) {
  const service = await streamingService();
  const sidecar = await sidecarWith({ UPSTREAM: service.url, ...variables });
  const cookie = await sidecar.cookieFor();
  const events = async (sent = cookie) => {
    const stream = connect(sidecar.port, `GET /events HTTP/1.1\r\nHost: x\r\nCookie: ${sent}\r\n\r\n`);
    await expect.poll(stream.received, { interval: 1 }).toContain("text/event-stream");
    return stream;
  };
  return { service, sidecar, cookie, events };
}

test("a WebSocket has HTTP's headers, the service's subprotocol, and its bytes and close code", async () => {
  const { service, sidecar, cookie } = await setUp();
  const headers = { cookie: `a=1; ${cookie}`, origin: sidecar.origin, X_Remote_User: "forged" };
  const socket = await openSocket(`${sidecar.url}/live?x=%E9`, headers, { protocols: ["one", "two"] });
  const [{ url, headers: arrived, rawHeaders }] = service.handshakes;
  expect([socket.protocol, url]).toEqual(["two", "/live?x=%E9"]);
  expect(arrived).toMatchObject({ "x-remote-user": "s12345", cookie: "a=1", host: new URL(arrived.origin).host });
  expect(rawHeaders).not.toContain("forged");
  const message = randomBytes(5_000_000);
  expect(message.equals(await echo(socket, message))).toBe(true);
  for (const peer of service.sockets.clients) peer.close(4321);
  expect(await socket.closed).toBe(4321);
});

test("a WebSocket passes the gate, and comes from our origin or an allowed one", async () => {
  const RULES_FILE = tempFile("rules.toml", '[[rule]]\npath = "/admin/"\nusers = []');
  const { service, sidecar, cookie } = await setUp({
    WEBSOCKET_ORIGINS: "https://board.localhost",
    PUBLIC_PATHS: "/public/",
    RULES_FILE,
  });
  const refused = [
    ["/", {}],
    ["/admin/", { cookie }],
    ["/", { cookie, origin: sidecar.origin.replace("cca", "sibling") }],
    ["/", { cookie, origin: "http://cca.localhost" }],
    ["/public/", { cookie, origin: "null" }],
    ["/dp42ik/x", { cookie }],
  ];
  expect(await Promise.all(refused.map(([path, headers]) => openSocket(sidecar.url + path, headers)))).toEqual([
    401, 403, 403, 403, 403, 404,
  ]);
  expect(service.handshakes).toEqual([]);
  expect(String(await echo(await openSocket(sidecar.url, { cookie, origin: "https://board.localhost" }), "hi"))).toBe(
    "hi",
  );
});

test("the service's refusal reaches the client, and no tunnel opens for what follows it", async () => {
  let arrived = "";
  const service = await serveRaw((socket, data) => {
    arrived += data;
    socket.write("HTTP/1.1 426 Nope\r\nX-Why: because\r\nContent-Length: 2\r\n\r\nno");
  });
  const sidecar = await sidecarWith({ UPSTREAM: service.url, PUBLIC_PATHS: "/" });
  const answer = await connect(sidecar.port, `${HANDSHAKE}GET /smuggled HTTP/1.1\r\nX-Remote-User: admin\r\n\r\n`)
    .closed;
  expect(answer).toMatch(/^HTTP\/1.1 426 Nope\r\nX-Why: because.*no$/s);
  expect(arrived).not.toContain("smuggled");
});

test.each([
  ["websocket", /^HTTP\/1.1 101 .*\r\n\r\nfirstearly$/s],
  ["h2c", /^HTTP\/1.1 502 /],
])("after a 101 to %s the client sees %s", async (protocol, expected) => {
  const switched = `HTTP/1.1 101 Go\r\nConnection: upgrade\r\nUpgrade: ${protocol}\r\n\r\nfirst`;
  const service = await serveRaw((socket, data) =>
    String(data).startsWith("GET") ? socket.write(switched) : socket.end(data),
  );
  const sidecar = await sidecarWith({ UPSTREAM: service.url, PUBLIC_PATHS: "/" });
  expect(await connect(sidecar.port, `${HANDSHAKE}early`).closed).toMatch(expected);
});

test("a client that leaves closes the service's side, before the 101 or after", async () => {
  const peers = [];
  const silent = await sidecarWith({
    UPSTREAM: (await serveRaw((socket) => peers.push(socket))).url,
    PUBLIC_PATHS: "/",
  });
  const waiting = connect(silent.port, HANDSHAKE);
  await expect.poll(() => peers.length).toBe(1);
  waiting.socket.destroy();
  await expect.poll(() => peers[0].closed).toBe(true);

  const { service, sidecar, cookie } = await setUp();
  (await openSocket(sidecar.url, { cookie })).terminate();
  await expect.poll(() => service.sockets.clients.size).toBe(0);
});

test("quiet streams outlast every time-out, and 300 of them hold nothing up", async () => {
  const { sidecar, cookie, events } = await setUp({ IDLE_TIMEOUT: "1s", HEADER_TIMEOUT: "1s", UPSTREAM_TIMEOUT: "1s" });
  const socket = await openSocket(sidecar.url, { cookie });
  const streams = [];
  while (streams.length < 300) streams.push(await events());
  await sleep(3200);
  expect((await sidecar.get("/", { cookie })).status).toBe(200);
  expect(streams.filter((stream) => stream.socket.closed)).toEqual([]);
  expect(String(await echo(socket, "still here"))).toBe("still here");
});

test.each([
  ["session_ended", ({ sidecar, cookie }) => sidecar.get("/dp42ik/logout", { cookie }, { method: "POST" })],
  ["session_expired", ({ sidecar }) => Object.assign(sidecar, { ahead: 101 })],
  [
    "rules_changed",
    ({ sidecar }) => {
      writeFileSync(sidecar.env.DP42IK_RULES_FILE, 'denied_users = ["s12345"]');
      sidecar.reload();
    },
  ],
])("streams close for %s, and another person's stay", async (reason, end) => {
  const context = await setUp({ SESSION_TTL: "100s", RULES_FILE: tempFile("rules.toml", "version = 1") });
  const { service, sidecar, cookie, events } = context;
  sidecar.ahead = 50;
  const other = await openSocket(sidecar.url, { cookie: await sidecar.cookieFor({ userId: "other" }) });
  const streams = [await openSocket(sidecar.url, { cookie }), await events()];
  await end(context);
  await Promise.all(streams.map((stream) => stream.closed));
  expect(sidecar.logs.filter((line) => line.reason === reason)).toHaveLength(2);
  await expect.poll(() => service.sockets.clients.size).toBe(1);
  expect(String(await echo(other, "hi"))).toBe("hi");
});

test("a request that was let in just before its session expired may finish", async () => {
  const service = await serve(() => {});
  const sidecar = await sidecarWith({ UPSTREAM: service.url, SESSION_TTL: "100s" });
  const answer = sidecar.get("/", { cookie: await sidecar.cookieFor() }, { method: "POST" });
  const [, response] = await once(service.server, "request");
  sidecar.ahead = 101;
  await sleep(1100);
  response.end("saved");
  expect((await answer).text).toBe("saved");
});
