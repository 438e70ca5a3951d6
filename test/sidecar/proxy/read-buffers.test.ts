// Buffers are reused between people. Each answer here is another stretch of one random pool, so a byte that came from
// any other answer, or from elsewhere in the same one, differs from what is expected.
import { createCipheriv } from "node:crypto";
import { once } from "node:events";
import http from "node:http";
import https from "node:https";
import { setTimeout as sleep } from "node:timers/promises";
import fc from "fast-check";
import { expect, test } from "vitest";
import { Loans } from "../../../sidecar/proxy/read-buffers.js";
import { defer } from "../../support/cleanup.js";
import { makeCertificate } from "../../support/files.js";
import { describeWith } from "../../support/needs.js";
import { freePort, listening } from "../../support/net.js";
import { sidecarEnv } from "../../support/parts.js";
import { launchCli } from "../../support/processes.js";

const MIB = 1024 * 1024;
const POOL = createCipheriv("aes-128-ctr", Buffer.alloc(16), Buffer.alloc(16)).update(Buffer.alloc(16 * MIB));
// More than there are buffers to lend.
const AT_ONCE = 40;

const transfers = fc.record({
  from: fc.integer({ min: 0, max: 4 * MIB }),
  size: fc.constantFrom(1, 5000, 70_000, 300_000, MIB + 1, 6 * MIB, 12 * MIB),
  framing: fc.constantFrom("length", "chunked", "close", "websocket"),
  piece: fc.constantFrom(3000, 65_536, MIB, 16 * MIB),
  client: fc.constantFrom("fast", "slow", "slow", "leaves"),
  serviceCuts: fc.constantFrom(false, false, false, false, true),
});

async function answer(request, response, socket = response.socket) {
  const { from, size, framing, piece, serviceCuts } = JSON.parse(request.headers.plan);
  if (framing === "websocket") socket.write("HTTP/1.1 101 OK\r\nUpgrade: websocket\r\nConnection: Upgrade\r\n\r\n");
  else if (framing === "close") socket.write("HTTP/1.1 200 OK\r\nConnection: close\r\n\r\n");
  else response.writeHead(200, framing === "length" ? { "content-length": size } : {});
  const out = ["websocket", "close"].includes(framing) ? socket : response;
  const body = POOL.subarray(from, from + (serviceCuts ? Math.ceil(size / 2) : size));
  for (let at = 0; at < body.length && !socket.destroyed; at += piece)
    await new Promise((written) => out.write(body.subarray(at, at + piece), written));
  if (serviceCuts) socket.destroy();
  else out.end();
}

/** Says what was wrong with it, if anything. */
async function fetchAndCheck(url, agent, plan) {
  const upgrade = plan.framing === "websocket" && { upgrade: "websocket", connection: "Upgrade" };
  const headers = { plan: JSON.stringify(plan), ...upgrade };
  const request = (url.startsWith("https") ? https : http).get(url, { agent, headers }).on("error", () => {});
  let at = 0;
  try {
    const [response, socket, head] = await Promise.race([once(request, "response"), once(request, "upgrade")]);
    if (response.statusCode > 200) return `status ${response.statusCode}`;
    socket?.unshift(head);
    if (plan.client !== "fast") await sleep(150);
    for await (const chunk of socket ?? response) {
      if (!chunk.equals(POOL.subarray(plan.from + at, plan.from + at + chunk.length))) return `foreign bytes at ${at}`;
      if (plan.client === "slow" && (at + chunk.length) % MIB < at % MIB) await sleep(10);
      at += chunk.length;
      if (plan.client === "leaves" && at > plan.size / 3) return undefined;
    }
  } catch (error) {
    if (!plan.serviceCuts) return `${error} at ${at}`;
  }
  return plan.serviceCuts || at === plan.size ? undefined : `ended at ${at}`;
}

async function faultsWith({ front, back }) {
  const server = back ? https.createServer(back, answer) : http.createServer(answer);
  const { port: inner } = await listening(
    server.on("upgrade", (request, socket) => answer(request, undefined, socket.on("error", String).resume())),
  );
  const port = await freePort();
  const env = sidecarEnv(port, {
    PUBLIC_PATHS: "/",
    UPSTREAM: `${back ? "https" : "http"}://127.0.0.1:${inner}`,
    UPSTREAM_CA_FILE: back?.certFile,
    TLS_CERT_FILE: front?.certFile,
    TLS_KEY_FILE: front?.keyFile,
  });
  await launchCli(port, ["sidecar"], { env });
  const agent = new (front ? https : http).Agent({ keepAlive: true, ca: front?.cert });
  defer(() => agent.destroy());

  const waiting = fc.sample(transfers, { seed: 42, numRuns: 200 });
  const faults = [];
  const person = async () => {
    for (let plan = waiting.pop(); plan; plan = waiting.pop()) {
      const fault = await fetchAndCheck(`${front ? "https" : "http"}://127.0.0.1:${port}/`, agent, plan);
      if (fault) faults.push({ fault, ...plan });
    }
  };
  await Promise.all(Array.from({ length: AT_ONCE }, person));
  return faults;
}

const LONG = { timeout: 120_000 };

test("concurrent, slow and aborted transfers each get their own bytes and no others", LONG, async () => {
  expect(await faultsWith({})).toEqual([]);
});

describeWith(["openssl"], "the same with TLS", () => {
  test.for(["front", "back"])("at the %s", LONG, async (side) => {
    expect(await faultsWith({ [side]: makeCertificate(["127.0.0.1"]) })).toEqual([]);
  });
});

test("a buffer is not read into again while the parser has yet to pass its bytes", () => {
  const loans = new Loans();
  const first = loans.next(0);
  loans.filled(first, 1000);
  expect(loans.next(1) === first).toBe(false);
  expect(loans.next(0) === first).toBe(true);
  loans.end(false);
});

test.each([true, false])("a buffer goes on to another answer only if its own was delivered: %s", (delivered) => {
  const [loans, next] = [new Loans(), new Loans()];
  const buffer = loans.next(0);
  loans.filled(buffer, 1000);
  loans.end(delivered);
  expect(next.next(0) === buffer).toBe(delivered);
  next.end(false);
});
