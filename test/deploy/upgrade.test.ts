// This release beside the first, which is built from the project's own history.
import { spawnSync } from "node:child_process";
import { symlinkSync } from "node:fs";
import http from "node:http";
import { join } from "node:path";
import { stringify } from "smol-toml";
import { beforeAll, expect, test } from "vitest";
import { ROOT, tempFile, tempFolder } from "../support/files.js";
import { describeUnless, describeWith } from "../support/needs.js";
import { freePort, serve } from "../support/net.js";
import { cookieFrom, portalConfig, realProvider, recordingService, sidecarEnv } from "../support/parts.js";
import { BIN, launchServer, mustRun } from "../support/processes.js";
import { redisServer } from "../support/redis.js";
import { ask, Visitor } from "../support/visitor.js";

const FIRST_RELEASE = "728b104";
const inHistory = spawnSync("git", ["cat-file", "-e", FIRST_RELEASE], { cwd: ROOT }).status === 0;

describeUnless(!inHistory && "it needs git and the whole history: git fetch --unshallow", "an upgrade", () => {
  const releases = { new: BIN };
  beforeAll(async () => {
    const cwd = tempFolder();
    await mustRun("sh", ["-c", `git -C "$0" archive ${FIRST_RELEASE} | tar -x`, ROOT], { cwd });
    symlinkSync(join(ROOT, "node_modules"), join(cwd, "node_modules"));
    await mustRun(join(ROOT, "node_modules/.bin/tsc"), ["-p", "tsconfig.build.json"], { cwd });
    releases.old = join(cwd, "dist/cli/main.js");
  });

  async function start(release, argsFor, envFor = () => ({})) {
    const port = await freePort();
    await launchServer(port, process.execPath, [releases[release], ...argsFor(port)], { env: envFor(port) });
    return port;
  }

  /** Sends each request to the next replica. */
  function balance(port, replicas) {
    let turn = 0;
    return serve((request, response) => {
      const { method, url: path, headers } = request;
      const to = { host: "127.0.0.1", port: replicas[turn++ % replicas.length], method, path, headers, agent: false };
      request.pipe(http.request(to, (answer) => answer.pipe(response.writeHead(answer.statusCode, answer.headers))));
    }, port);
  }

  test.each([
    ["old", "new"],
    ["new", "old"],
    ["old,new", "old,new"],
    ["new,old", "new,new,old"],
  ])("signs people in with the portals %s and the sidecars %s", { timeout: 60_000 }, async (portals, sidecars) => {
    const [portalPort, port, service] = [await freePort(), await freePort(), await recordingService()];
    const [PORTAL_URL, ORIGIN] = [`http://sso.localhost:${portalPort}`, `http://cca.localhost:${port}`];
    const config = portalConfig(portalPort, (await realProvider(PORTAL_URL)).url, { service: [{ origin: ORIGIN }] });
    const file = (own) => tempFile("portal.toml", stringify({ ...config, listen: `127.0.0.1:${own}` }));
    const env = (own) => sidecarEnv(own, { ORIGIN, PORTAL_URL, UPSTREAM: service.url, REQUIRE_STATE: "true" });
    await balance(
      portalPort,
      await Promise.all(
        portals.split(",").map((release) => start(release, (own) => ["portal", "--config", file(own)])),
      ),
    );
    await balance(
      port,
      await Promise.all(sidecars.split(",").map((release) => start(release, () => ["sidecar"], env))),
    );
    for (const account of ["s12345", "s23456", "teacher1"]) {
      const visitor = new Visitor();
      expect((await visitor.signIn(`${ORIGIN}/a?b=1`, account)).text).toBe(`${account} at /a?b=1`);
      for (const _ of "abc") expect((await visitor.ask(ORIGIN)).text).toBe(`${account} at /`);
    }
    expect(JSON.stringify(service.seen)).not.toContain("dp42ik_");
  });

  describeWith(["redis-server"], "with one Redis", () => {
    test("each release hears the other's sign-outs", async () => {
      const variables = { UPSTREAM: (await recordingService()).url, REDIS_URL: (await redisServer()).url };
      const urls = [];
      for (const release of ["old", "new"]) {
        urls.push(
          `http://127.0.0.1:${await start(
            release,
            () => ["sidecar"],
            (own) => sidecarEnv(own, variables),
          )}`,
        );
        await expect.poll(async () => (await ask(`${urls.at(-1)}/dp42ik/readyz`)).status).toBe(200);
      }
      for (const [here, there] of [urls, urls.toReversed()]) {
        for (const scope of ["here", "all"]) {
          const headers = { cookie: await cookieFrom(there, { userId: here + scope }) };
          await ask(`${here}/dp42ik/logout`, { form: { scope }, headers });
          await expect.poll(async () => (await ask(there, { headers })).status).toBe(401);
        }
      }
    });
  });
});
