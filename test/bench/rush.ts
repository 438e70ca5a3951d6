// A whole school arriving at once, all from one address.
import http from "node:http";
import https from "node:https";
import { setTimeout as sleep } from "node:timers/promises";
import { createSecureContext } from "node:tls";
import { stringify } from "smol-toml";
import { defer } from "../support/cleanup.js";
import { makeCertificate, ROOT, tempFile } from "../support/files.js";
import { freePort } from "../support/net.js";
import { cookieFrom, portalConfig, sidecarEnv } from "../support/parts.js";
import { launchServer } from "../support/processes.js";
import { echo, openSocket } from "../support/sockets.js";
import { ask, Visitor } from "../support/visitor.js";
import {
  cpuSecondsOf,
  launchProduct,
  median,
  memoryOf,
  must,
  openFileLimit,
  percentile,
  printTable,
} from "./machine.js";

const PEOPLE = 2000;
const ARRIVING_MS = 25_000;

async function standIn(...args) {
  const port = await freePort();
  await launchServer(port, process.execPath, ["--import", "tsx", "test/bench/stand-in.ts", port, ...args], {
    cwd: ROOT,
  });
  return { url: `http://127.0.0.1:${port}` };
}

const answering = async (sockets) => {
  const replies = sockets.map((socket) =>
    Promise.race([echo(socket, "there?").then(Boolean), socket.closed.then(() => false)]),
  );
  return (await Promise.all(replies)).filter(Boolean).length;
};

/** Everyone signs in, holds a WebSocket, and makes a request a second until `holdSeconds` after the last is in. */
async function school(tls, holdSeconds) {
  const [service, portalPort, port] = [await standIn(), await freePort(), await freePort()];
  const names = Array.from({ length: PEOPLE }, (_, index) => `s${index}`);
  const [PORTAL_URL, ORIGIN] = [
    `http://sso.localhost:${portalPort}`,
    `${tls ? "https" : "http"}://cca.localhost:${port}`,
  ];
  const config = portalConfig(portalPort, (await standIn(PORTAL_URL, PEOPLE)).url, {
    service: [{ origin: ORIGIN }],
  });
  const portal = await launchProduct(portalPort, ["portal", "--config", tempFile("portal.toml", stringify(config))]);
  const variables = {
    UPSTREAM: service.url,
    ORIGIN,
    PORTAL_URL,
    REQUIRE_STATE: "true",
    TLS_CERT_FILE: tls?.certFile,
    TLS_KEY_FILE: tls?.keyFile,
  };
  const sidecar = await launchProduct(port, ["sidecar"], sidecarEnv(port, variables));

  const run = { failures: [], sockets: [], signInMs: [], requestMs: [], memory: [] };
  const secureContext = tls && createSecureContext({ ca: tls.cert });
  const started = performance.now();
  let end = started + 120_000 + holdSeconds * 1000;
  async function person(name, index) {
    await sleep((index * ARRIVING_MS) / PEOPLE);
    // Each person keeps connections of their own, as a browser does.
    const agents = {
      "http:": new http.Agent({ keepAlive: true }),
      "https:": new https.Agent({ keepAlive: true, secureContext }),
    };
    defer(() => Object.values(agents).map((agent) => agent.destroy()));
    const [visitor, began] = [new Visitor({ agents }), performance.now()];
    const page = await visitor.signIn(`${ORIGIN}/student/`, name);
    if (page.text !== `${name} at /student/`) throw new Error(`signing in gave ${page.status}`);
    run.signInMs.push(performance.now() - began);
    const headers = { cookie: visitor.cookieHeader(ORIGIN) };
    run.sockets.push(await openSocket(ORIGIN, { ...headers, origin: ORIGIN }, { secureContext }));
    run.allInAfter = (performance.now() - started) / 1000;
    if (run.sockets.length + run.failures.length >= PEOPLE) {
      end = performance.now() + holdSeconds * 1000;
      run.cpu = [portal, sidecar].map(({ child }) => cpuSecondsOf(child.pid).toFixed(0)).join(" / ");
    }
    for (let next = performance.now(); next < end; next += 1000) {
      await sleep(Math.max(0, next - performance.now()));
      const asked = performance.now();
      if ((await ask(`${ORIGIN}/seats`, { agents, headers })).text !== `${name} at /seats`)
        throw new Error("a wrong answer");
      run.requestMs.push(performance.now() - asked);
    }
  }
  const ticking = setInterval(() => {
    if (run.sockets.length + run.failures.length >= PEOPLE) run.memory.push(memoryOf(sidecar.child.pid));
  }, 5000);
  await Promise.all(names.map((name, index) => person(name, index).catch((error) => run.failures.push(String(error)))));
  clearInterval(ticking);

  const [alive, peak] = [await answering(run.sockets), Math.max(...run.memory)];
  const spread = (values) => `${median(values).toFixed(0)} / ${percentile(values, 0.99).toFixed(0)}`;
  printTable(
    [
      "sidecar on",
      "signed in",
      "within s",
      "CPU s by then, portal / sidecar",
      "sign-in ms, median / p99",
      "requests",
      "request ms, median / p99",
      "failures",
      "sockets alive",
      "peak MiB",
    ],
    [
      [
        tls ? "HTTPS" : "HTTP",
        run.signInMs.length,
        run.allInAfter.toFixed(1),
        run.cpu,
        spread(run.signInMs),
        run.requestMs.length,
        spread(run.requestMs),
        run.failures.length,
        alive,
        peak.toFixed(0),
      ],
    ],
  );
  must(run.failures.length === 0 && alive === PEOPLE, `no failure and no dropped socket ${run.failures.slice(0, 3)}`);
  // The targets for time and memory are set for plain HTTP.
  if (tls) return run;
  must(run.allInAfter <= 30, "everyone in within 30 s");
  must(peak < 200, "under 200 MiB");
  return run;
}

export const rush = () => school(undefined, 30);
export const rushHttps = () => school(makeCertificate(["cca.localhost"]), 30);

export async function soak() {
  const { memory } = await school(undefined, 600);
  const minutes = Array.from({ length: 10 }, (_, minute) => median(memory.slice(minute * 12, minute * 12 + 12)));
  printTable(
    ["minute", ...minutes.map((_, minute) => minute + 1)],
    [["MiB", ...minutes.map((value) => value.toFixed(0))]],
  );
  must(minutes[9] <= minutes[1] * 1.05, "memory in the tenth minute within 5% of the second");
}

/** The sidecar alone, with ten times the sessions and as many sockets as the limit on open files allows. */
export async function scale() {
  const [service, port] = [await standIn(), await freePort()];
  const sidecar = await launchProduct(port, ["sidecar"], sidecarEnv(port, { UPSTREAM: service.url }));
  const [url, agent] = [`http://127.0.0.1:${port}`, new http.Agent({ keepAlive: true })];
  const inBatches = async (count, step) => {
    const results = [];
    while (results.length < count) {
      results.push(
        ...(await Promise.all(
          Array.from({ length: Math.min(50, count - results.length) }, (_, index) => step(results.length + index)),
        )),
      );
    }
    return results;
  };
  const cookies = await inBatches(PEOPLE * 10, (index) => cookieFrom(url, { userId: `s${index}` }, { agent }));
  const most = Math.min(10_000, Math.floor((openFileLimit() - 400) / 2));
  const sockets = [];
  const rows = [];
  let wrong = 0;
  for (const count of [0, Math.min(2000, most), Math.min(5000, most), most]) {
    const first = sockets.length;
    sockets.push(...(await inBatches(count - first, (index) => openSocket(url, { cookie: cookies[first + index] }))));
    const began = performance.now();
    const right = await inBatches(
      cookies.length,
      async (index) => (await ask(url, { agent, headers: { cookie: cookies[index] } })).text === `s${index} at /`,
    );
    const seconds = (performance.now() - began) / 1000;
    wrong += right.filter((is) => !is).length;
    rows.push([count, await answering(sockets), seconds.toFixed(1), Math.round(memoryOf(sidecar.child.pid))]);
  }
  agent.destroy();
  printTable(["sockets", "alive", "s for a request by each of 20,000 sessions", "MiB"], rows);
  must(wrong === 0 && rows.every(([count, alive]) => count === alive), "no wrong answer and no dropped socket");
  must(rows[3][3] / rows[3][0] <= rows[1][3] / rows[1][0], "memory growing no faster than the sockets");
}
