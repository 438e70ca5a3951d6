// Throughput, latency and memory beside nginx, Caddy and Apache, in interleaved rounds.
import { randomBytes } from "node:crypto";
import { chmodSync } from "node:fs";
import { join } from "node:path";
import { makeCertificate, ROOT, tempFile, tempFolder } from "../support/files.js";
import { nginx } from "../support/front-proxies.js";
import { freePort } from "../support/net.js";
import { mustRun } from "../support/processes.js";
import { ask } from "../support/visitor.js";
import { SERVICE_COOKIES, startContenders } from "./contenders.js";
import { median, memoryOf, must, printTable } from "./machine.js";

const ROUNDS = Number(process.env.BENCH_ROUNDS ?? 7);
const SECONDS = Number(process.env.BENCH_SECONDS ?? 3);
const SMALL = Buffer.from(randomBytes(512).toString("hex"));
const LARGE = randomBytes(10 * 1024 * 1024);

const USUAL = { path: "/small", body: SMALL, post: 0, sessions: 1, connections: 64, holdMs: 500, https: false };
const WORKLOADS = [
  { name: "1 KiB GET" },
  { name: "4 KiB POST", post: 4096 },
  { name: "10 MiB download", path: "/large", body: LARGE, connections: 4 },
  { name: "2,000 sessions", sessions: 2000 },
  { name: "HTTPS", https: true },
  { name: "opening included", holdMs: 0 },
].map((workload) => ({ ...USUAL, ...workload }));

async function startService() {
  const [port, folder] = [await freePort(), tempFolder()];
  chmodSync(folder, 0o755);
  tempFile("large", LARGE, folder);
  const cookies = SERVICE_COOKIES.map((cookie) => `add_header Set-Cookie ${cookie};`).join(" ");
  const server = `listen 127.0.0.1:${port}; add_header X-Seen-User $http_x_remote_user; root ${folder};`;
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
    cookies.push((await signIn?.(url, `s${cookies.length}`)) ?? `a=${randomBytes(200).toString("hex")}`);
  const options = post ? { ca, method: "POST", body: "x".repeat(post) } : { ca };
  const answer = await ask(url + path, { ...options, headers: { cookie: cookies[0] } });
  const guarded = !signIn || (answer.headers["x-seen-user"] === "s0" && (await ask(url + path, options)).status > 299);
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

export async function peers() {
  const service = await startService();
  const groups = {
    plain: await startContenders(service),
    https: await startContenders(service, makeCertificate(["127.0.0.1"])),
  };
  const rows = [];
  const targets = [];
  for (const workload of WORKLOADS.filter(({ name }) => name.match(process.env.BENCH_ONLY ?? ""))) {
    const runs = [];
    for (const contender of workload.https ? groups.https : groups.plain) {
      runs.push({ contender, cookieFile: await prepare(contender, workload), results: [] });
    }
    // Rounds below 1 are the warm-up. Each round starts with another contender.
    for (let round = -1; round <= ROUNDS; round++) {
      for (const { contender, cookieFile, results } of runs.map(
        (_, index) => runs[(index + round + 1) % runs.length],
      )) {
        const result = await load(contender, cookieFile, workload);
        if (round > 0) results.push({ ...result, memory: memoryOf(contender.program.child.pid) });
      }
    }
    const ratio = ({ results }, field) =>
      median(results.map((theirs, round) => runs[0].results[round][field] / theirs[field]));
    for (const run of runs) {
      const [rate, p99, memory] = ["rate", "p99", "memory"].map((field) =>
        median(run.results.map((result) => result[field])),
      );
      const own = run === runs[0];
      rows.push([
        own ? workload.name : "",
        run.contender.name,
        rate.toFixed(0),
        own ? "" : ratio(run, "rate").toFixed(2),
        p99.toFixed(1),
        memory.toFixed(0),
      ]);
    }
    if (workload === WORKLOADS[0]) targets.push(ratio(runs[1], "rate"), ratio(runs[1], "p99"));
  }
  printTable(["workload", "proxy", "requests/s", "dp42ik ÷ it", "p99 ms", "MiB"], rows);
  if (targets.length === 0) return;
  must(targets[0] >= 1, `at least Caddy's throughput on the 1 KiB GET (${targets[0].toFixed(2)} times)`);
  must(targets[1] <= 1.5, `a p99 within 1.5 times Caddy's (${targets[1].toFixed(2)} times)`);
}
