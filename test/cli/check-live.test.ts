import { expect, test } from "vitest";
import { bentProvider } from "../support/bent-provider.js";
import { tempFile } from "../support/files.js";
import { freePort } from "../support/net.js";
import { keyOf, portalConfig, portalWith, recordingService, sidecarEnv } from "../support/parts.js";
import { cli, launchCli } from "../support/processes.js";

const FAST_CLOCK = "const { now } = Date; Date.now = () => now() + 120_000;";

async function plant({ variables, bend, stop, fastClock }) {
  const [provider, service, port] = [await bentProvider(bend), await recordingService(), await freePort()];
  const origin = `http://127.0.0.1:${port}`;
  const portalPort = await freePort();
  const portal = await portalWith(
    portalConfig(portalPort, provider.issuer, { origin: `http://127.0.0.1:${portalPort}`, service: [{ origin }] }),
  );
  const env = sidecarEnv(port, { ORIGIN: origin, PORTAL_URL: portal.origin, UPSTREAM: service.url, ...variables });
  const NODE_OPTIONS = fastClock ? `--require ${tempFile("clock.cjs", FAST_CLOCK)}` : "";
  const sidecar = await launchCli(port, ["sidecar"], { env: { ...env, NODE_OPTIONS } });
  await { provider, service, sidecar, portal }[stop]?.stop();
  return { portal, sidecar, env };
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
