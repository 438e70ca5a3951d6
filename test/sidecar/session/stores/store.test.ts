// What every store must do, against the folder and against real Redis.
import { describe, expect, test } from "vitest";
import { tempFolder } from "../../../support/files.js";
import { describeWith } from "../../../support/needs.js";
import { keyOf, sidecarWith } from "../../../support/parts.js";
import { cli } from "../../../support/processes.js";
import { redisServer } from "../../../support/redis.js";
import { openSocket, streamingService } from "../../../support/sockets.js";
import { makeToken } from "../../../support/tokens.js";
import { ask } from "../../../support/visitor.js";

const statuses = (sidecar, ...ways) =>
  Promise.all(ways.map(async (headers) => (await sidecar.get("/", headers)).status));
const signOut = (sidecar, cookie, form = {}) => ask(`${sidecar.url}/dp42ik/logout`, { form, headers: { cookie } });

function behaviour(newStore) {
  async function setUp() {
    const store = await newStore();
    const start = async (more) => {
      const sidecar = await sidecarWith({ ...store, TOKENS: "true", ...more });
      await expect.poll(async () => (await sidecar.get("/dp42ik/readyz")).status).toBe(200);
      return sidecar;
    };
    const [[name, value]] = Object.entries(store);
    const revoke = (user) => cli(["revoke", user], { env: { [`DP42IK_${name}`]: value } });
    const one = await start();
    return { start, revoke, one, cookie: await one.cookieFor() };
  }

  test("a sign-out, a token and a deletion reach another sidecar, and outlast a restart", async () => {
    const { start, one, cookie } = await setUp();
    const two = await start();
    const [kept, deleted] = [await makeToken(one, cookie, "kept"), await makeToken(one, cookie, "deleted")];
    await deleted.remove();
    await signOut(one, cookie);
    const ways = [{ cookie }, kept.bearer, deleted.bearer, { cookie: await one.cookieFor() }];
    await expect.poll(() => statuses(two, ...ways)).toEqual([401, 200, 401, 200]);
    await Promise.all([one.stop(), two.stop()]);
    expect(await statuses(await start(), ...ways)).toEqual([401, 200, 401, 200]);
  });

  test("signing out of everything, however often, leaves a token alone", async () => {
    const { start, one, cookie } = await setUp();
    const { bearer } = await makeToken(one, cookie);
    for (let count = 0; count < 70; count++) await signOut(one, await one.cookieFor({ now: one.now() - 80 + count }));
    one.ahead = 2;
    await signOut(one, await one.cookieFor(), { scope: "all" });
    expect(await statuses(await start(), { cookie }, bearer)).toEqual([401, 200]);
  });

  test("revoke ends sessions, tokens and their streams, and a later sign-out of everything revives none", async () => {
    const { start, revoke, cookie } = await setUp();
    const sidecar = await start({ UPSTREAM: (await streamingService()).url });
    const { bearer } = await makeToken(sidecar, cookie);
    const socket = await openSocket(sidecar.url, bearer);
    expect((await revoke("S12345")).code).toBe(0);
    await socket.closed;
    expect(await statuses(sidecar, { cookie }, bearer)).toEqual([401, 401]);

    sidecar.ahead = 5;
    const later = await sidecar.cookieFor();
    const fresh = await makeToken(sidecar, later);
    await signOut(sidecar, later, { scope: "all" });
    for (const one of [sidecar, await start()]) expect(await statuses(one, bearer, fresh.bearer)).toEqual([401, 200]);
  });

  test("an OpenID code is good at one sidecar only", async () => {
    const { start, cookie } = await setUp();
    const client = {
      ORIGIN: "http://cca.localhost",
      OPENID_CLIENT_ID: "app",
      OPENID_REDIRECT_PATHS: "/cb",
      OPENID_CLIENT_SECRET: keyOf(3),
    };
    const replicas = [await start(client), await start(client)];
    const asked = { client_id: "app", redirect_uri: "http://cca.localhost/cb" };
    const { headers } = await replicas[0].get(
      `/dp42ik/openid/authorize?response_type=code&scope=openid&${new URLSearchParams(asked)}`,
      { cookie },
    );
    const form = {
      ...asked,
      client_secret: keyOf(3),
      grant_type: "authorization_code",
      code: new URL(headers.location).searchParams.get("code"),
    };
    const answers = await Promise.all(replicas.map(({ url }) => ask(`${url}/dp42ik/openid/token`, { form })));
    expect(answers.map(({ status }) => status).sort()).toEqual([200, 400]);
  });
}

describe("the folder", () => behaviour(() => ({ STATE_DIR: tempFolder() })));
describeWith(["redis-server"], "Redis", () => behaviour(async () => ({ REDIS_URL: (await redisServer()).url })));

test("both at once is an error", async () => {
  await expect(sidecarWith({ STATE_DIR: tempFolder(), REDIS_URL: "redis://127.0.0.1:1" })).rejects.toThrow(
    "are both set",
  );
});
