// Throughput, latency and memory beside the peers, in interleaved rounds.
import { randomBytes } from "node:crypto";
import { chmodSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { cleanUp, deferred } from "../support/cleanup.js";
import { makeCertificate, ROOT, tempFile, tempFolder } from "../support/files.js";
import { nginx } from "../support/front-proxies.js";
import { freePort } from "../support/net.js";
import { launchServer, mustRun } from "../support/processes.js";
import { ask } from "../support/visitor.js";
import { SERVICE_COOKIES, startContenders, startTokenPair } from "./contenders.js";
import { median, memoryOf, must, printTable } from "./machine.js";

const ROUNDS = Number(process.env.BENCH_ROUNDS ?? 7);
const SECONDS = Number(process.env.BENCH_SECONDS ?? 3);
const REST_MS = 3000;
const SMALL = Buffer.from(randomBytes(512).toString("hex"));
const LARGE = randomBytes(10 * 1024 * 1024);

const USUAL = { path: "/small", body: SMALL, post: 0, sessions: 1, connections: 64, holdMs: 500, group: "plain" };
const WORKLOADS = [
  { name: "1 KiB GET" },
  { name: "4 KiB POST", post: 4096 },
  { name: "10 MiB download", path: "/large", body: LARGE, connections: 4 },
  {
    name: "10 MiB chunked download",
    path: "/chunked",
    body: Buffer.alloc(LARGE.length, "x"),
    connections: 4,
    group: "bulk",
  },
  {
    name: "10 MiB upload",
    post: LARGE.length,
    body: Buffer.from(String(LARGE.length).padEnd(4096)),
    connections: 4,
    group: "bulk",
  },
  { name: "1 KiB GET by token", group: "token" },
  { name: "2,000 sessions", sessions: 2000 },
  { name: "HTTPS", group: "https" },
  { name: "opening included", holdMs: 0 },
].map((workload) => ({ ...USUAL, ...workload }));

async function startService() {
  const [port, folder] = [await freePort(), tempFolder()];
  chmodSync(folder, 0o755);
  tempFile("large", LARGE, folder);
  const cookies = SERVICE_COOKIES.map((cookie) => `add_header Set-Cookie ${cookie};`).join(" ");
  const server = `listen 127.0.0.1:${port}; add_header X-Seen-User $http_x_remote_user$http_x_forwarded_user; root ${folder};`;
  await nginx(
    port,
    `sendfile on; keepalive_requests 1000000; server { ${server} location /first { ${cookies} return 204; } location /small { return 200 "${SMALL}"; } }`,
  );
  return port;
}

async function prepare({ name, url, ca, signIn }, { path, body, post, sessions }) {
  const cookies = [];
  // Those that do not authenticate still carry a cookie of like size.
  while (cookies.length < sessions)
    cookies.push((await signIn?.(url, `s${cookies.length}`)) ?? `Cookie: a=${randomBytes(200).toString("hex")}`);
  const options = post ? { ca, method: "POST", body: "x".repeat(post) } : { ca };
  const answer = await ask(url + path, { ...options, headers: Object.fromEntries([cookies[0].split(": ")]) });
  const guarded = !signIn || (answer.headers["x-seen-user"] === "s0" && (await ask(url + path, { ca })).status > 299);
  if (!answer.bytes.equals(body) || !guarded)
    throw new Error(`${name} does not give the service's answer to the signed-in alone`);
  return tempFile("cookies", cookies.join("\n"));
}

async function load({ name, url }, cookieFile, { path, body, post, connections, holdMs }) {
  const flags = [
    "-t1",
    `-c${connections}`,
    `-d${SECONDS}s`,
    "--timeout",
    "10s",
    "-s",
    join(ROOT, "test/bench/load.lua"),
  ];
  const output = await mustRun("wrk", [...flags, url + path, "--", cookieFile, post, connections, holdMs]);
  const { requests, bytes, micros, errors, p99 } = JSON.parse(output.trim().split("\n").at(-1));
  // A redirect to sign in is no error to wrk, but it is shorter than the service's answer.
  if (errors > 0 || bytes / requests < body.length) throw new Error(`${name} gave wrong answers:\n${output}`);
  return { rate: requests / (micros / 1e6 - holdMs / 1000), p99: p99 / 1000 };
}

async function startBulkService() {
  const port = await freePort();
  await launchServer(port, process.execPath, ["--import", "tsx", "test/bench/bulk-service.ts", port], { cwd: ROOT });
  return port;
}

const GROUPS = {
  plain: async () => startContenders(await startService()),
  bulk: async () => startContenders(await startBulkService()),
  token: async () => startTokenPair(await startService()),
  https: async () => startContenders(await startService(), makeCertificate(["127.0.0.1"])),
};

/** Gives each contender's medians, and for the peers, the median of dp42ik's figure over theirs in each round. */
async function compare(contenders, workload) {
  const runs = [];
  for (const contender of contenders)
    runs.push({ contender, cookieFile: await prepare(contender, workload), results: [] });
  // Rounds below 1 are the warm-up. Each round starts with another contender.
  for (let round = -1; round <= ROUNDS; round++) {
    for (const { contender, cookieFile, results } of runs.map((_, index) => runs[(index + round + 1) % runs.length])) {
      const result = await load(contender, cookieFile, workload);
      if (round > 0) results.push({ ...result, memory: memoryOf(contender.program.child.pid) });
    }
  }
  return Object.fromEntries(
    runs.map(({ contender, results }) => {
      const of = (field) => median(results.map((result) => result[field]));
      const ratio = (field) => median(results.map((theirs, round) => runs[0].results[round][field] / theirs[field]));
      return [
        contender.name,
        { rate: of("rate"), p99: of("p99"), memory: of("memory"), times: ratio("rate"), p99Times: ratio("p99") },
      ];
    }),
  );
}

// The workload, the peer, and how many times its rate dp42ik must reach.
const TARGETS = [
  ["1 KiB GET", "Apache", 1.15],
  ["1 KiB GET", "baseline", 0.95],
  ["10 MiB download", "Caddy", 1],
  ["10 MiB download", "oauth2-proxy", 1],
  ["10 MiB upload", "baseline", 1],
  ["1 KiB GET by token", "with a cookie", 0.9],
];

export async function peers() {
  const figures = {};
  for (const [group, start] of Object.entries(GROUPS)) {
    const workloads = WORKLOADS.filter(
      (workload) => workload.group === group && workload.name.match(process.env.BENCH_ONLY ?? ""),
    );
    if (workloads.length === 0) continue;
    const keep = deferred();
    const contenders = await start();
    if (group === "plain") {
      await sleep(REST_MS);
      printTable(
        ["MiB at rest", ...contenders.map(({ name }) => name)],
        [["", ...contenders.map(({ program }) => memoryOf(program.child.pid).toFixed(0))]],
      );
    }
    for (const workload of workloads) figures[workload.name] = await compare(contenders, workload);
    await cleanUp(keep);
  }
  const rows = Object.entries(figures).flatMap(([workload, all]) =>
    Object.entries(all).map(([name, { rate, times, p99, memory }], at) => [
      at ? "" : workload,
      name,
      rate.toFixed(0),
      at ? times.toFixed(2) : "",
      p99.toFixed(1),
      memory.toFixed(0),
    ]),
  );
  printTable(["workload", "proxy", "requests/s", "dp42ik ÷ it", "p99 ms", "MiB"], rows);

  for (const [workload, peer, least] of TARGETS) {
    const times = figures[workload]?.[peer]?.times;
    if (times !== undefined) must(times >= least, `${workload}: ${least} times ${peer} (${times.toFixed(2)})`);
  }
  const p99Times = figures["1 KiB GET"]?.Caddy.p99Times;
  if (p99Times !== undefined) must(p99Times <= 1, `1 KiB GET: a p99 within Caddy's (${p99Times.toFixed(2)} times)`);
  const memory = Math.max(
    ...["1 KiB GET", "10 MiB download", "10 MiB upload"].map((name) => figures[name]?.dp42ik.memory ?? 0),
  );
  must(memory <= 130, `at most 130 MiB under those loads (${memory.toFixed(0)})`);
}
