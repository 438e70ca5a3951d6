// What users have stored must open in every later release. Add samples; never change the ones in test/vectors/v1.
import { cpSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { variablesWith } from "../../cli/variables.js";
import { loadPortalSettings } from "../../portal/settings/config-file.js";
import { createLog } from "../../shared/log.js";
import { openNotice } from "../../shared/ticket/notice.js";
import { openProfile } from "../../shared/ticket/profile.js";
import { SessionCookies } from "../../sidecar/session/cookie.js";
import { decodeRevocation, encodeRevocation, RevocationList } from "../../sidecar/session/revocation-list.js";
import { UserSeparation } from "../../sidecar/session/separate-users.js";
import { keyOf } from "../../sidecar/session/stores/redis-commands.js";
import { readSidecarSettings } from "../../sidecar/settings/variables.js";
import { ReturnPages } from "../../sidecar/sign-in/return-pages.js";
import { startSidecar } from "../../sidecar/start.js";
import { defer } from "../support/cleanup.js";
import { ROOT, shipped, tempFolder } from "../support/files.js";
import { freePort } from "../support/net.js";
import { KEY, recordingService } from "../support/parts.js";
import { ask } from "../support/visitor.js";

const stored = JSON.parse(shipped("test/vectors/v1/stored.json"));
const more = JSON.parse(shipped("test/vectors/v1/more-stored.json"));
const sidecar = (added) =>
  readSidecarSettings({ ...variablesWith(join(ROOT, "test/vectors/v1/sidecar.env")), ...added });
const session = (cookie = stored.session_cookie) =>
  new SessionCookies(sidecar(), sidecar().origin, 43_200).read(cookie, stored.now);

/** Gives a function that says what the service is told of a request with these headers, or the refusal's status. */
async function sidecarOnThatDay(added) {
  const service = await recordingService();
  const settings = sidecar({ DP42IK_UPSTREAM: service.url, DP42IK_LISTEN: `127.0.0.1:${await freePort()}`, ...added });
  const running = await startSidecar(settings, createLog("test", "error"), () => stored.now);
  defer(() => running.stop());
  return async (headers) => {
    const { status } = await ask(`http://127.0.0.1:${running.port}/`, { headers });
    return status === 200 ? service.seen.at(-1).headers : status;
  };
}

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

test("a version 1 session cookie with a profile, and the values that are sealed beside a ticket", () => {
  const profile = { email: "s1@example.org", name: "学生一" };
  expect(session(more.sessions.s1)).toMatchObject({ user: "s1", notices: true, ...profile });
  expect(openProfile(more.profile, sidecar(), more.ticket_id)).toEqual(profile);
  expect(new ReturnPages(sidecar(), sidecar().origin, () => stored.now).unseal(more.page)).toBe("/student/?a=1");
  expect(openNotice(more.notice, sidecar(), "sidecar", stored.now)).toEqual({ user: "s1", upTo: stored.now });
});

test("a version 1 idle stamp", async () => {
  const seen = await sidecarOnThatDay({ DP42IK_SESSION_IDLE: "10m" });
  expect(await seen({ cookie: more.sessions.s1 })).toBe(401);
  expect(await seen({ cookie: `${more.sessions.s1}; ${more.idle_stamp}` })).toMatchObject({ "x-remote-user": "s1" });
});

test("version 1 owner, present and mark cookies", () => {
  const separation = new UserSeparation("cca", sidecar().origin, () => stored.now);
  const request = { method: "POST", headers: { cookie: more.shared_browser } };
  const withheld = (asker) => [...separation.sort(request, asker).withheld];
  expect(withheld(session(more.sessions.s1))).toEqual(["old=1", "theirs=2"]);
  expect(withheld(session(more.sessions.s2))).toEqual(["old=1", "mine=3"]);
  expect(withheld(undefined)).toEqual(["old=1", "theirs=2"]);
});

test("a version 1 state folder, with sign-outs, a revocation and tokens", async () => {
  const folder = tempFolder();
  cpSync(join(ROOT, "test/vectors/v1/state"), folder, { recursive: true });
  const seen = await sidecarOnThatDay({ DP42IK_STATE_DIR: folder, DP42IK_TOKENS: "true" });
  const byToken = (name) => seen({ authorization: `Bearer ${more.tokens[name]}` });
  expect(await seen({ cookie: more.sessions.s1 })).toMatchObject({ "x-remote-user": "s1" });
  for (const user of ["s2", "s3", "s4"]) expect(await seen({ cookie: more.sessions[user] }), user).toBe(401);
  expect(await byToken("live")).toMatchObject({ "x-remote-user": "s2", "x-remote-groups": "teacher" });
  expect([await byToken("deleted"), await byToken("revoked")]).toEqual([401, 401]);
});
