import { once } from "node:events";
import { existsSync, readFileSync } from "node:fs";
import http from "node:http";
import { Readable } from "node:stream";
import { pipeline } from "node:stream/promises";
import { setTimeout as sleep } from "node:timers/promises";
import { expect, test } from "vitest";
import { describeUnless } from "../../support/needs.js";
import { freePort, serve } from "../../support/net.js";
import { cookieFrom, sidecarEnv } from "../../support/parts.js";
import { launchCli } from "../../support/processes.js";
import { ask } from "../../support/visitor.js";

const MIB = 1024 * 1024;
const GIB = 1024 * MIB;
const gibibyte = () => Readable.from(Array(1024).fill(Buffer.alloc(MIB, 1)));

/** Stops for a second at the start, in which the sender could deliver hundreds of MiB, and then often. */
async function readSlowly(stream) {
  let count = 0;
  await sleep(1000);
  for await (const chunk of stream) {
    if (Math.floor((count + chunk.length) / (8 * MIB)) > Math.floor(count / (8 * MIB))) await sleep(15);
    count += chunk.length;
  }
  return count;
}

describeUnless(!existsSync("/proc/self/status") && "it needs Linux's /proc", "the sidecar's memory", () => {
  test.for(["upload", "download"])(
    "a 1 GiB %s to a slow reader adds under 64 MiB",
    { timeout: 120_000 },
    async (way, { annotate }) => {
      const service = await serve(async (request, response) => {
        if (request.url === "/download") await pipeline(gibibyte(), response);
        else response.end(request.url === "/upload" ? String(await readSlowly(request)) : "");
      });
      const port = await freePort();
      const { child } = await launchCli(port, ["sidecar"], { env: sidecarEnv(port, { UPSTREAM: service.url }) });
      const mebibytes = (field) =>
        Number(new RegExp(`${field}:\\s+(\\d+)`).exec(readFileSync(`/proc/${child.pid}/status`, "utf8"))[1]) / 1024;
      const url = `http://127.0.0.1:${port}`;
      const headers = { cookie: await cookieFrom(url) };
      await ask(url, { headers });
      await sleep(1000);
      const before = mebibytes("VmRSS");

      const request = http.request(`${url}/${way}`, {
        method: way === "upload" ? "PUT" : "GET",
        headers,
        agent: false,
      });
      const answered = once(request, "response");
      await pipeline(way === "upload" ? gibibyte() : Readable.from([]), request);
      const [response] = await answered;
      expect(way === "upload" ? Number(String(await response.toArray())) : await readSlowly(response)).toBe(GIB);
      const added = mebibytes("VmHWM") - before;
      await annotate(`${way}: ${before.toFixed(0)} MiB before, ${added.toFixed(0)} MiB added at the peak`);
      expect(added).toBeLessThan(64);
    },
  );
});
