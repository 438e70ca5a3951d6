// The service must not notice the sidecar, and the client must get what the service sent.
import { once } from "node:events";
import http from "node:http";
import { setTimeout as sleep } from "node:timers/promises";
import { gzipSync } from "node:zlib";
import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { connect, serve, serveRaw } from "../../support/net.js";
import { recordingService, sidecarWith } from "../../support/parts.js";
import { PAGE } from "../../support/visitor.js";

const open = (service, more) => sidecarWith({ UPSTREAM: service.url, PUBLIC_PATHS: "/", ...more });
const pairs = (raw) => raw.flatMap((name, at) => (at % 2 ? [] : [[name, raw[at + 1]]]));
const without = (raw, pattern) => pairs(raw).filter(([name]) => !pattern.test(name));
const from = (...choices) => fc.constantFrom(...choices);
const text = (alphabet, maxLength) => fc.string({ unit: from(...alphabet), maxLength });
const headerValue = text([..."aZ09 \t\"',;=%/\\()<>:@{}", "\xe9", "\xff", "\xe4\xb8\xad"], 30).map((value) =>
  value.replace(/^[ \t]+|[ \t]+$/g, ""),
);
const bodies = fc
  .oneof(
    fc.uint8Array({ maxLength: 300 }),
    fc.nat(200_000).map((size) => Buffer.alloc(size, size)),
  )
  .map((body) => Buffer.from(body));
const lines = (headers) => headers.map(([name, value]) => `${name}: ${value}\r\n`).join("");
const chunks = (body) =>
  `${body.length ? `${body.length.toString(16)}\r\n${body.toString("latin1")}\r\n` : ""}0\r\n\r\n`;

test("generated requests differ from direct ones only in the documented headers", async () => {
  const service = await recordingService();
  const sidecar = await sidecarWith({ UPSTREAM: service.url });
  const session = await sidecar.cookieFor();
  const names = from(
    "Accept",
    "accept-encoding",
    "Authorization",
    "Content-Type",
    "content-type",
    "Range",
    "If-None-Match",
    "Depth",
    "X_Under_Score",
    "X-Original-Filename",
    "x.dot",
    "Origin",
    "Referer",
    "User-Agent",
    "Accept-Version",
    "__proto__",
  );
  const request = fc.record({
    method: from(...http.METHODS.filter((method) => method !== "CONNECT")),
    target: text([..."ab/./?&=+;:@,~'*|[]{}^`\"\\#%", "//", "..", "%E9", "%2f", "%00", "%zz"], 25).map(
      (rest) => `/${rest}`,
    ),
    headers: fc.array(fc.tuple(names, headerValue), { maxLength: 8 }),
    body: fc.option(bodies, { freq: 2 }),
    chunked: fc.boolean(),
  });
  await fc.assert(
    fc.asyncProperty(request, async ({ method, target, headers, body, chunked }) => {
      const framing = !body
        ? "\r\n"
        : chunked
          ? `Transfer-Encoding: chunked\r\n\r\n${chunks(body)}`
          : `Content-Length: ${body.length}\r\n\r\n${body.toString("latin1")}`;
      const arrival = async (port, cookie) => {
        service.seen.length = 0;
        await connect(
          port,
          `${method} ${target} HTTP/1.1\r\nHost: x\r\nConnection: close\r\n${lines([...headers, ["Cookie", cookie]])}${framing}`,
        ).closed;
        expect(service.seen).toHaveLength(1);
        const [seen] = service.seen;
        const documented =
          /^(host|connection|content-length|transfer-encoding|x-forwarded-(for|proto|host)|x-remote-user)$/i;
        return [seen.method, seen.url, without(seen.rawHeaders, documented), seen.body.toString("latin1")];
      };
      expect(await arrival(sidecar.port, `a=1; ${session}; b=2`)).toEqual(await arrival(service.port, "a=1; b=2"));
    }),
  );
});

test("generated answers arrive as the service sent them", async () => {
  let bytes;
  const sidecar = await open(await serveRaw((socket) => socket.end(bytes, "latin1")));
  const cookie = await sidecar.cookieFor();
  const names = from(
    "Set-Cookie",
    "set-cookie",
    "Content-Disposition",
    "Content-Encoding",
    "Content-Range",
    "ETag",
    "Vary",
    "WWW-Authenticate",
    "Date",
    "Server",
    "X_Odd",
    "Location",
  );
  const answer = fc.record({
    status: from(200, 201, 206, 207, 301, 401, 404, 418, 500, 503, 599, 999),
    reason: from("OK", "", "Not  So", "\xe4\xb8\xad"),
    headers: fc.array(fc.tuple(names, headerValue), { maxLength: 8 }),
    body: bodies,
    framing: from("length", "chunks", "close"),
    signedIn: fc.boolean(),
  });
  await fc.assert(
    fc.asyncProperty(answer, async ({ status, reason, headers, body, framing, signedIn }) => {
      const first = {
        length: `Content-Length: ${body.length}\r\n`,
        chunks: "Transfer-Encoding: chunked\r\n",
        close: "",
      }[framing];
      bytes = `HTTP/1.1 ${status} ${reason}\r\n${first}${lines(headers)}Connection: close\r\n\r\n${framing === "chunks" ? chunks(body) : body.toString("latin1")}`;
      const got = await sidecar.get("/", signedIn ? { cookie } : {});
      const kept = without(got.rawHeaders, /^(connection|content-length|transfer-encoding)$/i);
      const added = kept.splice(headers.length).map((pair) => pair.join(": "));
      expect([got.status, got.statusMessage, kept, got.bytes.equals(body)]).toEqual([status, reason, headers, true]);
      const marks = added.filter((line) => line.startsWith("Set-Cookie: dp42ik_mark_"));
      expect(marks.length).toBeLessThanOrEqual(headers.filter(([name]) => /set-cookie/i.test(name)).length);
      expect(added.slice(marks.length)).toEqual(signedIn ? ["Cache-Control: private, no-cache", "Vary: Cookie"] : []);
      expect(got.headers["content-length"]).toBe(framing === "length" ? String(body.length) : undefined);
    }),
  );
});

describe("requests", () => {
  test.each(["/caf%E9", "//a//b", "/..notes", "/a/../b", "/%", "/?", "/a?b=%zz&&c"])(
    "the target %s arrives byte for byte",
    async (path) => {
      const sidecar = await sidecarWith();
      expect((await sidecar.get(path, { cookie: await sidecar.cookieFor() })).text).toBe(`s12345 at ${path}`);
    },
  );

  test("60 KiB of headers pass, in each direction", async () => {
    const sidecar = await open(
      await serve((request, response) => response.setHeader("x-big", request.headers["x-big"]).end()),
    );
    expect((await sidecar.get("/", { "x-big": "a".repeat(61_440) })).headers["x-big"]).toHaveLength(61_440);
  });

  test("Expect: 100-continue is answered only once the request is let in", async () => {
    const sidecar = await sidecarWith({ PUBLIC_PATHS: "/open" });
    const head = (path) =>
      `PUT ${path} HTTP/1.1\r\nHost: x\r\nExpect: 100-continue\r\nContent-Length: 4\r\nConnection: close\r\n\r\n`;
    expect(await connect(sidecar.port, head("/shut")).closed).toMatch(/^HTTP\/1.1 401/);
    const client = connect(sidecar.port, head("/open"));
    await expect.poll(client.received).toBe("HTTP/1.1 100 Continue\r\n\r\n");
    client.socket.write("body");
    expect(await client.closed).toContain("200 OK");
    expect(String(sidecar.seen[0].body)).toBe("body");
  });

  test.each(["h2c", "websocket"])("an offer of %s with a body is an ordinary request", async (upgrade) => {
    const sidecar = await sidecarWith({ PUBLIC_PATHS: "/" });
    const headers = { connection: "Upgrade, HTTP2-Settings", upgrade, "http2-settings": "AA" };
    await sidecar.get("/", headers, { method: "POST", body: "body" });
    await sidecar.get("/", { ...headers, "content-length": 4 }, { body: "body" });
    expect(sidecar.seen.map(({ headers, body }) => [headers.upgrade, headers["http2-settings"], String(body)])).toEqual(
      Array(2).fill([undefined, undefined, "body"]),
    );
  });

  test("both directions stream at once", async () => {
    const sidecar = await open(await serve((request, response) => request.pipe(response)));
    const client = connect(sidecar.port, "POST / HTTP/1.1\r\nHost: x\r\nContent-Length: 11\r\n\r\nfirst");
    await expect.poll(client.received).toContain("first");
    client.socket.write("second");
    await expect.poll(client.received).toMatch(/second\r\n0\r\n\r\n$/);
  });

  test("an answer that comes before the upload has ended is delivered", async () => {
    const sidecar = await open(await serve((_, response) => response.writeHead(413).end("too big")));
    const client = connect(sidecar.port, "POST / HTTP/1.1\r\nHost: x\r\nContent-Length: 1000000\r\n\r\nx");
    await expect.poll(client.received).toMatch(/413.*too big/s);
    client.socket.write(`${"x".repeat(999_999)}GET /dp42ik/healthz HTTP/1.1\r\nHost: x\r\n\r\n`);
    await expect.poll(client.received).toMatch(/ok\n$/);
  });
});

describe("answers", () => {
  test.each([
    ["HEAD", "200 OK\r\nContent-Length: 99"],
    ["GET", "304 Not Modified\r\nContent-Length: 99"],
    ["GET", "204 No Content"],
  ])("%s answered by %j has no body and no invented type, and the connection goes on", async (method, head) => {
    const sidecar = await open(await serveRaw(`HTTP/1.1 ${head}\r\n\r\n`));
    const client = connect(sidecar.port, `${method} / HTTP/1.1\r\nHost: x\r\n\r\n`.repeat(2));
    await expect
      .poll(() => client.received().replace(/(Connection|Keep-Alive):.*\r\n/g, ""))
      .toBe(`HTTP/1.1 ${head}\r\n\r\n`.repeat(2));
  });

  test("compression is left alone, a 503 is passed on at once, and early hints are skipped", async () => {
    let asked = 0;
    const body = gzipSync("hello");
    const service = await serve((_, response) => {
      asked++;
      response.writeEarlyHints({ link: "</a.css>; rel=preload" });
      response
        .writeHead(503, { "content-encoding": "gzip", "retry-after": "1", connection: "x-hop", "x-hop": "1" })
        .end(body);
    });
    const { status, bytes, headers } = await (await open(service)).get("/");
    expect([status, bytes, asked, headers["x-hop"]]).toEqual([503, body, 1, undefined]);
  });

  test.each([
    ["UPSTREAM/x?y#z", "https://cca.localhost/x?y#z"],
    ["UPSTREAM", "https://cca.localhost"],
    ["http://cca.localhost/x", "https://cca.localhost/x"],
    ["http://cca.localhost:PORT/x", "https://cca.localhost/x"],
    ["UPSTREAM0/x", "UPSTREAM0/x"],
    ["https://other.localhost/?to=UPSTREAM", "https://other.localhost/?to=UPSTREAM"],
    ["/x", "/x"],
  ])("Location: %s becomes %s", async (sent, expected) => {
    const fill = (url) => url.replace("UPSTREAM", service.url).replace("PORT", service.port);
    const service = await serve((_, response) =>
      response.writeHead(302, { location: fill(sent), refresh: `1; url=${fill(sent)}` }).end(),
    );
    const { headers } = await (await open(service, { ORIGIN: "https://cca.localhost" })).get("/");
    expect([headers.location, headers.refresh]).toEqual([fill(expected), `1; url=${fill(expected)}`]);
  });

  test("a slow reader gets the whole of an answer that ends by closing", async () => {
    const size = 24 * 1024 * 1024;
    const sidecar = await open(await serveRaw((socket) => socket.end(`HTTP/1.0 200 OK\r\n\r\n${"x".repeat(size)}`)));
    const [response] = await once(http.get(sidecar.url, { agent: false }), "response");
    let count = 0;
    for await (const chunk of response) {
      count += chunk.length;
      await sleep(1);
    }
    expect(count).toBe(size);
  });

  test.each([
    "Content-Length: 10\r\n\r\nhalf",
    "Transfer-Encoding: chunked\r\n\r\n4\r\nhalf\r\n",
    "Connection: close\r\nTransfer-Encoding: chunked\r\n\r\n4\r\nhalf\r\n",
  ])("an answer that the service cuts is cut for the client (%j)", async (rest) => {
    const sidecar = await open(await serveRaw((socket) => socket.end(`HTTP/1.1 200 OK\r\n${rest}`)));
    await expect(sidecar.get("/")).rejects.toThrow("aborted");
  });
});

describe("failures", () => {
  test("an HTTP/1.0 client, to which a close means the end, is reset when the service cuts its answer", async () => {
    const service = await serveRaw((socket) => {
      socket.write("HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n4\r\nhalf\r\n");
      client.socket.once("data", () => socket.end());
    });
    const client = connect((await open(service)).port, "GET / HTTP/1.0\r\n\r\n");
    await client.closed;
    expect(client.socket.errored?.code).toBe("ECONNRESET");
  });

  test("a service that is down is 502: a page for people, text or JSON for programs", async () => {
    const service = await serve();
    await service.stop();
    const sidecar = await open(service);
    const answers = await Promise.all(
      [PAGE, {}, { accept: "application/json" }].map((headers) => sidecar.get("/x", headers)),
    );
    expect(answers.map(({ status, headers }) => `${status} ${headers["content-type"].split(";")[0]}`)).toEqual([
      "502 text/html",
      "502 text/plain",
      "502 application/json",
    ]);
    expect(answers.map(({ text }) => text).join()).not.toContain(String(service.port));
    expect(sidecar.logs.at(-1).detail).toContain("ECONNREFUSED");
    expect([(await sidecar.get("/dp42ik/readyz")).status, (await sidecar.get("/dp42ik/healthz")).status]).toEqual([
      503, 200,
    ]);
  });

  test("a service that is too slow is 504, and is asked once", async () => {
    let asked = 0;
    const sidecar = await open(await serve(() => asked++), { UPSTREAM_TIMEOUT: "1s" });
    expect([(await sidecar.get("/")).status, asked]).toEqual([504, 1]);
  });

  test("the time-out also ends a request of the sidecar's own", async () => {
    const sidecar = await open(await serve(() => {}), { UPSTREAM_TIMEOUT: "1s", RELAY_TICKET: "true" });
    await expect(sidecar.cookieFor()).rejects.toThrow(/refused with 50[24]/);
    expect(sidecar.logs.at(-1).detail).toContain("DP42IK_UPSTREAM_TIMEOUT");
  });

  test("the time-out starts anew with each part of an upload and each 102, and catches an unread upload", async () => {
    const service = await serve(async (request, response) => {
      if (request.url === "/unread") return;
      await request.toArray();
      for (let count = 0; request.url === "/busy" && count < 8; count++) await sleep(300, response.writeProcessing());
      response.end();
    });
    const sidecar = await open(service, { UPSTREAM_TIMEOUT: "1s" });
    const put = (path, size) =>
      connect(sidecar.port, `PUT ${path} HTTP/1.1\r\nHost: x\r\nContent-Length: ${size}\r\n\r\n`);
    const clients = [put("/slow", 1), put("/busy", 0), put("/unread", 2 ** 26)];
    clients[2].socket.write(Buffer.alloc(2 ** 26));
    await sleep(2400);
    clients[0].socket.write("x");
    await expect.poll(() => clients.map((client) => client.received().slice(9, 12))).toEqual(["200", "200", "504"]);
  });

  test.each([
    "nonsense\r\n\r\n",
    "HTTP/1.1 200 OK\r\nContent-Length: 1\r\nContent-Length: 2\r\n\r\nab",
    "HTTP/1.1 200 OK\r\nTransfer-Encoding: gzip, chunked\r\n\r\n0\r\n\r\n",
    "HTTP/1.1 200 O\x01K\r\nContent-Length: 0\r\n\r\n",
    "HTTP/1.1 101 Switching\r\nConnection: upgrade\r\nUpgrade: h2c\r\n\r\n",
  ])("the broken answer %j is 502", async (answer) => {
    expect((await (await open(await serveRaw(answer))).get("/")).status).toBe(502);
  });

  test.each([
    ["before the answer", "GET / HTTP/1.1\r\nHost: x\r\n\r\n"],
    ["during the answer", "GET /begun HTTP/1.1\r\nHost: x\r\n\r\n"],
    ["during its upload", "POST / HTTP/1.1\r\nHost: x\r\nContent-Length: 9\r\n\r\na"],
  ])("a client that leaves %s cancels the request", async (_, bytes) => {
    const service = await serve((request, response) => request.url === "/begun" && response.write("a"));
    const client = connect((await open(service)).port, bytes);
    const [, response] = await once(service.server, "request");
    client.socket.destroy();
    await expect.poll(() => response.closed).toBe(true);
  });

  // This service answers once on each connection, and drops it when it is used again: as if it had just timed out.
  test.each([
    ["GET", 200, 2],
    ["PROPFIND", 200, 2],
    ["PUT", 200, 1],
    ["DELETE", 200, 1],
    ["POST", 502, 1],
    ["PATCH", 502, 1],
  ])("when an idle connection was just closed, %s gets %i and is sent %i time(s)", async (method, status, times) => {
    let sent = -1;
    const service = await serve((request, response) => {
      sent++;
      if (request.socket.used) request.socket.destroy();
      else response.end();
      request.socket.used = true;
    });
    const sidecar = await open(service);
    await sidecar.get("/");
    expect([(await sidecar.get("/", { "content-length": 1 }, { method, body: "x" })).status, sent]).toEqual([
      status,
      times,
    ]);
  });

  test("a GET is not repeated after a new connection drops it, or once an answer has begun", async () => {
    const asked = [];
    const service = await serveRaw((socket, data) => {
      asked.push(String(data).split(" ")[1]);
      if (asked.at(-1) === "/warm") socket.write("HTTP/1.1 204 OK\r\n\r\n");
      else socket.end(asked.at(-1) === "/begun" ? "HTTP/1.1 200" : "");
    });
    const sidecar = await open(service);
    const statuses = [];
    for (const path of ["/new", "/warm", "/begun"]) statuses.push((await sidecar.get(path)).status);
    expect([statuses, asked]).toEqual([
      [502, 204, 502],
      ["/new", "/warm", "/begun"],
    ]);
  });
});
