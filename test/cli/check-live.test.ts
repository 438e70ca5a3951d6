import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { stringify } from "smol-toml";
import { expect, test } from "vitest";
import { createPaospace } from "../paospace/stand-in.js";
import { bentProvider } from "../support/bent-provider.js";
import { tempFile, tempFolder } from "../support/files.js";
import { FRONT_PROXIES, SITES } from "../support/front-proxies.js";
import { describeWith } from "../support/needs.js";
import { freePort, listening, serve } from "../support/net.js";
import { KEY, keyOf, portalConfig, portalWith, recordingService, sidecarEnv } from "../support/parts.js";
import { cli, launchCli } from "../support/processes.js";
import { redisServer } from "../support/redis.js";

const FAST_CLOCK = "const { now } = Date; Date.now = () => now() + 120_000;";

async function plant({ variables, bend, stop, fastClock, entry, publicPort }) {
  const [provider, service, port] = [await bentProvider(bend), await recordingService(), await freePort()];
  const origin = `http://127.0.0.1:${publicPort ?? port}`;
  const portalPort = await freePort();
  const portal = await portalWith(
    portalConfig(portalPort, provider.issuer, {
      origin: `http://127.0.0.1:${portalPort}`,
      service: [{ origin, ...entry }],
    }),
  );
  const env = sidecarEnv(port, { ORIGIN: origin, PORTAL_URL: portal.origin, UPSTREAM: service.url, ...variables });
  const NODE_OPTIONS = fastClock ? `--require ${tempFile("clock.cjs", FAST_CLOCK)}` : "";
  const sidecar = await launchCli(port, ["sidecar"], { env: { ...env, NODE_OPTIONS } });
  await { provider, service, sidecar, portal }[stop]?.stop();
  return { portal, sidecar, env, service, port };
}

const failures = ({ stdout }) => stdout.split("\n").filter((line) => line.startsWith("FAILED"));

test.each([
  ["an unreachable provider", { stop: "provider" }, /provider .* is not reachable/],
  [
    "an issuer mismatch",
    { bend: { metadata: { issuer: "https://other.localhost" } } },
    /issuer mismatch.*other.localhost/,
  ],
  ["another key", { variables: { KEY: keyOf(2) } }, /its key 0 is another key/],
  ["another key ID", { variables: { KEY_ID: "1" } }, /no key with key ID 0/],
  ["another service ID", { variables: { SERVICE_ID: "cac" } }, /its service ID is "cac"/],
  ["another clock", { fastClock: true }, /its clock is 1[12]\d s ahead/],
  ["another origin", { variables: { ORIGIN: "https://other.localhost" } }, /its origin is https:\/\/other.localhost/],
  [
    "another portal",
    { variables: { PORTAL_URL: "https://other.localhost" } },
    /it sends people to https:\/\/other.localhost/,
  ],
  ["another consume path", { variables: { CONSUME_PATH: "/sso" } }, /no sidecar answers/],
  ["a service that is down", { stop: "service" }, /the service is down/],
  ["a sidecar that is down", { stop: "sidecar" }, /service cca .* not reachable/],
])("with the portal's config, it names %s and nothing else", async (_, mistake, message) => {
  const { portal, sidecar } = await plant(mistake);
  const result = await cli(["check", "--live", "--config", portal.file]);
  expect([result.code, failures(result)]).toEqual([1, [expect.stringMatching(message)]]);
  expect(sidecar.stdout).not.toContain("ticket consumed");
});

test.each([
  ["a service ID that is not registered", { variables: { SERVICE_ID: "cac" } }, /registry has no service ID "cac"/],
  ["a portal that is down", { stop: "portal" }, /portal .* not reachable/],
  ["a service that is down", { stop: "service" }, /ECONNREFUSED.*check DP42IK_UPSTREAM/],
  ["a Redis that is down", { variables: { REDIS_URL: "redis://127.0.0.1:PORT" } }, /Redis: .*ECONNREFUSED/],
])("with the sidecar's variables, it names %s", async (_, mistake, message) => {
  const { env } = await plant(JSON.parse(JSON.stringify(mistake).replace("PORT", await freePort())));
  const result = await cli(["check", "--live"], { env });
  expect([result.code, failures(result)[0]]).toEqual([1, expect.stringMatching(message)]);
});

/** What the check says from each side, where both say the same of whether it failed. */
async function fromBothSides({ portal, env }, ...flags) {
  const results = [
    await cli(["check", "--live", "--config", portal.file, ...flags]),
    await cli(["check", "--live", ...flags], { env }),
  ];
  for (const result of results) expect(result.code).toBe(failures(result).length > 0 ? 1 : 0);
  return results.map((result) => failures(result).join("\n"));
}
const both = (pattern) => Array(2).fill(pattern ? expect.stringMatching(pattern) : "");

test("it sees the running portal, and not just its file", async () => {
  const { portal, env } = await plant({ variables: { KEY: keyOf(2) } });
  writeFileSync(
    portal.file,
    stringify({ ...portal.config, service: [{ ...portal.config.service[0], ticket_key: keyOf(2) }] }),
  );
  expect(await fromBothSides({ portal, env })).toEqual([
    expect.stringContaining("running with other settings than this file"),
    expect.stringContaining("running with a key (ID 0)"),
  ]);
  portal.reload();
  expect([await fromBothSides({ portal, env }), portal.logs.findLast(({ msg }) => /config/.test(msg)).msg]).toEqual([
    both(),
    "config reloaded",
  ]);
  portal.reload();
  expect(portal.logs.at(-1)).toMatchObject({ level: "warn", msg: "config unchanged; keeping what was running" });
  expect((await fromBothSides({ portal, env: { ...env, DP42IK_HOME: "/new" } }))[1]).toContain(
    "running with other variables",
  );
});

test.each(["true", "false"])("a portal that echoes no state, with DP42IK_REQUIRE_STATE=%s", async (REQUIRE_STATE) => {
  const go = await serve(({ url }, response) =>
    response.writeHead(url.startsWith("/login") ? 302 : 404, { location: "https://login.localhost" }).end(),
  );
  const result = await cli(["check", "--live"], await plant({ variables: { PORTAL_URL: go.url, REQUIRE_STATE } }));
  expect(failures(result)).toEqual(REQUIRE_STATE === "true" ? [expect.stringContaining("echoes no state")] : []);
  expect(result.stdout).toMatch(/not tried: portal .* the Go portal/);
});

test.each([
  ["has the key", "B", KEY, undefined],
  ["has another key", "B", keyOf(2), /relay: .* as it does one under a wrong key/],
  ["consumes no tickets", "A", KEY, /relay: .* not set to consume tickets/],
])("a relay to a service that %s", async (_, version, key, pattern) => {
  const paospace = await listening(await createPaospace(version, `service_id cca\nkey_id 0\nkey_b64 ${key}`));
  const planted = await plant({ variables: { UPSTREAM: paospace.url, RELAY_TICKET: "true" } });
  expect(await fromBothSides(planted)).toEqual(both(pattern));
  expect(planted.sidecar.stdout).not.toContain("ticket consumed");
});

test.each([
  ["is right", "cca", "ORIGIN/dp42ik/openid/authorize", ["email"], undefined],
  [
    "still points elsewhere",
    "cca",
    "https://login.localhost/authorize",
    ["email"],
    /sends people to https:..login.localhost/,
  ],
  ["has another client ID", "other", "ORIGIN/dp42ik/openid/authorize", ["email"], /client ID is "other"/],
  ["is not given the address", "cca", "ORIGIN/dp42ik/openid/authorize", [], /set share = \["email"\]/],
])("a service whose own sign-in %s", async (_, client, authorize, share, pattern) => {
  const port = await freePort();
  const variables = { UPSTREAM: `http://127.0.0.1:${port}`, OPENID_CLIENT_ID: "cca", OPENID_REDIRECT_PATHS: "/auth" };
  const planted = await plant({ variables, entry: { share } });
  await listening(
    await createPaospace("A", `client ${client}\nauthorize ${authorize.replace("ORIGIN", planted.env.DP42IK_ORIGIN)}`),
    port,
  );
  expect(await fromBothSides(planted)).toEqual(both(pattern));
});

test("a state folder that is sound, and then damaged", async () => {
  const STATE_DIR = tempFolder();
  const planted = await plant({ variables: { STATE_DIR } });
  expect(await fromBothSides(planted)).toEqual(both());
  writeFileSync(join(STATE_DIR, "journal"), readFileSync(join(STATE_DIR, "journal"), "utf8").replace("check", "chuck"));
  expect(await fromBothSides(planted)).toEqual(both(/state folder: .*journal is damaged/));
});

describeWith(["redis-server"], "a Redis", () => {
  test.each([
    ["that is sound", "ping", undefined],
    ["that refuses writes", "config set min-replicas-to-write 1", /Redis: it refuses writing.*NOREPLICAS/],
    ["whose user may not publish", "acl setuser default -publish", /Redis: it refuses writing and announcing.*NOPERM/],
  ])("%s", async (_, command, pattern) => {
    const redis = await redisServer();
    await redis.command(...command.split(" "));
    expect(await fromBothSides(await plant({ variables: { REDIS_URL: redis.url } }))).toEqual(both(pattern));
  });
});

describeWith(["nginx", "caddy"], "a site", () => {
  test.each([
    ["nginx", (line) => `${line} location /api/ { proxy_pass http://dp42ik_service; }`, undefined],
    [
      "nginx",
      (line) => `${line} location /marks/ { auth_request off; proxy_pass http://dp42ik_service; }`,
      /gate.*: .marks. answered 200 with no session/,
    ],
    ["caddy", (line, service) => `${line}\nhandle /api/* {\nreverse_proxy 127.0.0.1:${service}\n}`, undefined],
    [
      "caddy",
      (line, service) => `handle {\n${line}\n}\nhandle /api/* {\nreverse_proxy 127.0.0.1:${service}\n}`,
      /gate.*: .api. answered 200 with no session/,
    ],
  ])("in %s is tried with no session (%#)", async (name, layout, pattern) => {
    const publicPort = await freePort();
    const planted = await plant({
      publicPort,
      variables: { UPSTREAM: undefined, TRUSTED_PROXIES: "127.0.0.1", PUBLIC_PATHS: "/static/" },
    });
    const ports = [publicPort, planted.port, planted.service.port];
    await FRONT_PROXIES[name](...ports, [SITES[name](...ports, (line) => layout(line, planted.service.port))]);
    expect(await fromBothSides(planted, "--path", "/marks/")).toEqual(both(pattern));
  });
});

test("--wait goes on until the parts have started, and only a key's holder may ask the sidecar", async () => {
  const { portal, env, port } = await plant({ stop: "sidecar" });
  const checking = cli(["check", "--live", "--wait", "25", "--config", portal.file]);
  await expect.poll(() => cli(["check", "--live", "--config", portal.file])).toMatchObject({ code: 1 });
  await launchCli(port, ["sidecar"], { env });
  expect(await checking).toMatchObject({ code: 0, stdout: expect.not.stringContaining("FAILED") });
  expect(
    (await fetch(`${env.DP42IK_ORIGIN}/dp42ik/check`, { method: "POST", body: new URLSearchParams({ paths: "AQA" }) }))
      .status,
  ).toBe(403);
});
