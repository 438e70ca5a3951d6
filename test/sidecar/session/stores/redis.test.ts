import { rmSync } from "node:fs";
import tls from "node:tls";
import { expect, test } from "vitest";
import { describeWith } from "../../../support/needs.js";
import { freePort, listening } from "../../../support/net.js";
import { keyOf, sidecarWith } from "../../../support/parts.js";
import { cli } from "../../../support/processes.js";
import { redisServer } from "../../../support/redis.js";
import { openSocket, streamingService } from "../../../support/sockets.js";
import { ask, PAGE } from "../../../support/visitor.js";

const KEY = "dp42ik:v1:ended";
const status = async (sidecar, cookie) => (await sidecar.get("/", { cookie })).status;
const signOut = (sidecar, cookie, form = {}) => ask(`${sidecar.url}/dp42ik/logout`, { form, headers: { cookie } });
const metric = async ({ logs }, name) => {
  const { text } = await ask(`http://127.0.0.1:${logs.find(({ msg }) => msg === "listening").metrics_port}/metrics`);
  return Number(new RegExp(`^${name} (.*)`, "m").exec(text)[1]);
};

async function replica(redis, more) {
  const sidecar = await sidecarWith({ REDIS_URL: redis.url, METRICS_LISTEN: "127.0.0.1:0", ...more });
  await expect.poll(async () => (await sidecar.get("/dp42ik/readyz")).status).toBe(200);
  return sidecar;
}

describeWith(["redis-server"], "with Redis", () => {
  test("a sign-out reaches the other replica and its sockets, and outlasts a restart", async () => {
    const redis = await redisServer();
    const [one, two] = [await replica(redis), await replica(redis, { UPSTREAM: (await streamingService()).url })];
    const [cookie, other] = [await one.cookieFor(), await one.cookieFor()];
    const socket = await openSocket(two.url, { cookie });
    await signOut(one, cookie);
    await expect.poll(() => status(two, cookie), { timeout: 1000 }).toBe(401);
    await socket.closed;
    await Promise.all([one.stop(), two.stop()]);
    const restarted = await replica(redis);
    expect([await status(restarted, cookie), await status(restarted, other)]).toEqual([401, 200]);
    expect(JSON.stringify(one.logs)).not.toContain("hunter2");
  });

  test.each([
    [
      "the sign-out page's offer",
      async (cca, cookie) => {
        expect((await cca.get("/dp42ik/logout", { cookie })).text).toContain('name="scope" value="all"');
        expect((await signOut(cca, cookie, { scope: "all" })).text).not.toMatch(/other services/i);
      },
    ],
    [
      "dp42ik revoke",
      async (cca) => {
        const result = await cli(["revoke", "S12345"], { env: { DP42IK_REDIS_URL: cca.env.DP42IK_REDIS_URL } });
        expect(result).toMatchObject({ code: 0, stdout: expect.stringContaining("told at once: 2") });
      },
    ],
  ])("%s ends a user's sessions on all services, and lets them sign in again", async (_, end) => {
    const redis = await redisServer();
    const [cca, library] = [await replica(redis), await replica(redis, { SERVICE_ID: "library", KEY: keyOf(2) })];
    const inLibrary = (fields) => library.cookieFor({ serviceId: "library", key: keyOf(2), ...fields });
    // This portal's clock is 20 s ahead, which must not save the session.
    const [here, there, other] = [
      await cca.cookieFor(),
      await inLibrary({ now: library.now() + 20 }),
      await inLibrary({ userId: "other" }),
    ];
    await end(cca, here);
    await expect
      .poll(() => Promise.all([status(cca, here), status(library, there), status(library, other)]))
      .toEqual([401, 401, 200]);
    library.ahead = 2;
    expect(await status(library, await inLibrary())).toBe(200);
  });

  test("killed and brought back empty, it revives nobody and is refilled from the replicas", async () => {
    const redis = await redisServer();
    const [one, two] = [await replica(redis), await replica(redis)];
    const [before, during, stays] = await Promise.all(["a", "b", "c"].map((userId) => one.cookieFor({ userId })));
    const statuses = (sidecar) => Promise.all([before, during, stays].map((cookie) => status(sidecar, cookie)));
    await signOut(one, before);
    await expect.poll(() => status(two, before)).toBe(401);

    await redis.kill();
    await expect.poll(() => metric(one, "dp42ik_redis_up")).toBe(0);
    expect(one.logs).toContainEqual(expect.objectContaining({ level: "error", reason: "redis_down" }));
    expect((await signOut(two, during, { scope: "all" })).text).toContain("not been told yet");
    expect([await statuses(one), await statuses(two)]).toEqual([
      [401, 200, 200],
      [401, 401, 200],
    ]);
    expect(await status(one, await one.cookieFor())).toBe(200);

    await redis.start();
    await expect.poll(() => statuses(one)).toEqual([401, 401, 200]);
    expect(await statuses(two)).toEqual([401, 401, 200]);
    await expect.poll(() => metric(one, "dp42ik_redis_up")).toBe(1);
    expect(await statuses(await replica(redis))).toEqual([401, 401, 200]);
  });

  test("frozen, it holds no request up, is noticed, and catches up", async () => {
    const redis = await redisServer();
    const [one, two] = [await replica(redis), await replica(redis)];
    const cookie = await one.cookieFor();
    redis.program.child.kill("SIGSTOP");
    try {
      expect([await status(one, cookie), (await signOut(one, cookie)).status, await status(one, cookie)]).toEqual([
        200, 200, 401,
      ]);
      await expect.poll(() => metric(two, "dp42ik_redis_up")).toBe(0);
    } finally {
      redis.program.child.kill("SIGCONT");
    }
    await expect.poll(() => status(two, cookie)).toBe(401);
  });

  test("a new replica lets nobody in before it has the list", async () => {
    const redis = await redisServer();
    const cookie = await (await sidecarWith()).cookieFor();
    await redis.kill();
    const sidecar = await sidecarWith({ REDIS_URL: redis.url, PUBLIC_PATHS: "/open" });
    const answers = [
      sidecar.get("/", { cookie }),
      sidecar.get("/", { ...PAGE, cookie }),
      sidecar.get("/dp42ik/readyz"),
    ];
    expect((await Promise.all(answers)).map((answer) => answer.status)).toEqual([503, 503, 503]);
    await expect(sidecar.cookieFor()).rejects.toThrow("503");
    expect((await sidecar.get("/open", { cookie })).text).toBe("undefined at /open");
    await redis.start();
    await expect.poll(() => status(sidecar, cookie)).toBe(200);
  });

  test.each([
    ["the session has expired", async ({ cca }) => Object.assign(cca, { ahead: 13 * 3600 })],
    ["the session was ended before", ({ cca, cookie }) => signOut(cca, cookie).then(() => cca)],
    [
      "the replica has never reached Redis",
      async () => sidecarWith({ REDIS_URL: `redis://127.0.0.1:${await freePort()}` }),
    ],
  ])("'all services' ends no other session, and says so, when %s", async (_, prepare) => {
    const cca = await replica(await redisServer());
    const cookie = await cca.cookieFor();
    const sidecar = await prepare({ cca, cookie });
    const other = await cca.cookieFor({ now: cca.now() });
    expect((await signOut(sidecar, cookie, { scope: "all" })).text).toContain("still be signed in to other services");
    expect(await status(cca, other)).toBe(200);
  });

  test("records that are expired or superseded are pruned, and foreign ones are left alone", async () => {
    const redis = await redisServer();
    const sidecar = await replica(redis);
    await redis.command("zadd", KEY, "1", '["old","","",0,1]', "9999999999", "not ours");
    for (let count = 0; count < 100; count++)
      await signOut(sidecar, await sidecar.cookieFor({ now: sidecar.now() - 80 + Math.floor(count / 2) }));
    await redis.command("client", "kill", "type", "pubsub");
    await expect.poll(async () => Number(await redis.command("zcard", KEY))).toBeLessThan(66);
    expect(await redis.command("zrange", KEY, "0", "-1")).toMatch(/^(?!.*"old").*not ours$/s);
  });

  test("one that cannot save, and so refuses writes, is still read, and gets what it missed once it can", async () => {
    const redis = await redisServer();
    const first = await replica(redis);
    const [before, during] = [await first.cookieFor(), await first.cookieFor()];
    await signOut(first, before);
    await first.stop();
    rmSync(redis.folder, { recursive: true });
    for (const command of [["config", "set", "save", "3600 1"], ["bgsave"]]) await redis.command(...command);
    await expect.poll(() => redis.command("set", "a", "b")).toContain("MISCONF");

    const sidecar = await replica(redis);
    expect([await status(sidecar, before), await status(sidecar, during)]).toEqual([401, 200]);
    expect([
      (await signOut(sidecar, during)).text.includes("could not save"),
      await metric(sidecar, "dp42ik_redis_up"),
    ]).toEqual([true, 0]);
    await redis.command("config", "set", "save", "");
    await expect.poll(() => redis.command("zcard", KEY)).toBe("2");
    expect(sidecar.logs.flatMap(({ level, reason }) => (level === "error" ? reason : []))).toEqual([
      "redis_refuses_writes",
    ]);
  });

  test("rediss:// sends the server's name", async () => {
    const names = [];
    const { port } = await listening(
      tls.createServer({ SNICallback: (name, done) => done(new Error(names.push(name))) }),
    );
    await cli(["revoke", "a"], { env: { DP42IK_REDIS_URL: `rediss://localhost:${port}` } });
    expect(names).toEqual(["localhost"]);
  });

  test("dp42ik revoke fails loudly without Redis", async () => {
    const redis = await redisServer();
    const wrong = await cli(["revoke", "a"], { env: { DP42IK_REDIS_URL: redis.url.replace("hunter2", "hunter3") } });
    expect(wrong).toMatchObject({ code: 1, stderr: expect.stringContaining("WRONGPASS") });
    expect(await cli(["revoke", "a"])).toMatchObject({
      code: 2,
      stderr: expect.stringContaining("DP42IK_REDIS_URL is missing"),
    });
  });
});
