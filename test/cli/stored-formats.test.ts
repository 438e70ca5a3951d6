// What users have stored must open in every later release. Add samples; never change the ones in test/vectors/v1.
import { join } from "node:path";
import { expect, test } from "vitest";
import { variablesWith } from "../../cli/variables.js";
import { loadPortalSettings } from "../../portal/settings/config-file.js";
import { SessionCookies } from "../../sidecar/session/cookie.js";
import { decodeRevocation, encodeRevocation, RevocationList } from "../../sidecar/session/revocation-list.js";
import { keyOf } from "../../sidecar/session/stores/redis-commands.js";
import { readSidecarSettings } from "../../sidecar/settings/variables.js";
import { ReturnPages } from "../../sidecar/sign-in/return-pages.js";
import { ROOT, shipped } from "../support/files.js";
import { KEY } from "../support/parts.js";

const stored = JSON.parse(shipped("test/vectors/v1/stored.json"));
const sidecar = () => readSidecarSettings(variablesWith(join(ROOT, "test/vectors/v1/sidecar.env")));
const session = () => new SessionCookies(sidecar(), sidecar().origin, 43_200).read(stored.session_cookie, stored.now);

test("a version 1 portal config", () => {
  const { serving, site, oidc, services } = loadPortalSettings(join(ROOT, "test/vectors/v1/portal.toml"), {
    COOKIE_SECRET: KEY,
  });
  expect(serving).toMatchObject({
    logLevel: "warn",
    accessLog: true,
    maxConnections: 5000,
    headerTimeout: 20,
    idleTimeout: 60,
    shutdownTimeout: 5,
  });
  expect(site).toMatchObject({
    name: "示例学校",
    helpContact: "it@example.org",
    css: expect.stringContaining("#aa0000"),
  });
  expect(oidc).toMatchObject({
    credential: "made-up",
    allowGuests: true,
    prompt: "login",
    endpoints: { jwks_uri: "https://login.example.org/keys" },
  });
  expect(services.get("cca")).toEqual({
    serviceId: "cca",
    displayName: "选课",
    origin: "https://cca.example.org:8192",
    consumePath: "/dp42ik",
    keyId: 3,
    key: new Uint8Array(32).fill(1),
    ticketTtl: 90,
    padTicket: true,
    hasSidecar: false,
    share: [],
    formActionOrigins: ["https://files.example.org"],
    allow: {
      domains: ["stu.example.org"],
      users: ["teacher1"],
      groups: ["0b7c9d1e-2f3a-4b5c-8d6e-7f8091a2b3c4"],
      appRoles: ["Teacher"],
    },
    roles: new Map([["teacher", { domains: [], users: [], groups: [], appRoles: ["Teacher"] }]]),
  });
});

test("a version 1 env file and rules file", () => {
  expect(sidecar()).toMatchObject({ keyId: 3, requireState: true, site: { name: "示例学校" }, warnings: [] });
  expect(sidecar().rules).toMatchObject({
    deniedUsers: new Set(["s99999"]),
    rules: [
      { path: { plain: "/admin/" }, access: { roles: ["teacher"], users: ["s1"] } },
      { path: { plain: "/wiki/" }, methods: ["GET", "HEAD"], access: "public" },
      { path: { plain: "/static/drafts/" }, access: "signed_in" },
    ],
  });
});

test("version 1 cookies", () => {
  expect(session()).toMatchObject({
    user: "张伟",
    roles: ["teacher"],
    issuedAt: 1_799_999_990,
    expiresAt: 1_800_043_195,
  });
  const pages = new ReturnPages(sidecar(), sidecar().origin, () => stored.now);
  expect(pages.find({ headers: { cookie: stored.return_cookie } }, undefined).target).toBe("/student/?a=1");
});

test.each(stored.redis_records)("the version 1 Redis record %s", (record) => {
  const ended = new RevocationList("cca");
  ended.add(decodeRevocation(record));
  expect([keyOf(ended.name), ended.has(session()), ended.all().map(encodeRevocation)]).toEqual([
    stored.redis_key,
    true,
    [record],
  ]);
});
