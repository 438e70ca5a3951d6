// The profile, from the provider to the service's headers.
import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { openProfile, sealProfile } from "../../../shared/ticket/profile.js";
import { readSidecarSettings } from "../../../sidecar/settings/variables.js";
import { installation } from "../../support/installation.js";
import { handOffFor, keyOf, recordingService, sidecarEnv, sidecarWith } from "../../support/parts.js";
import { problemsOf } from "../../support/problems.js";
import { ask, formIn, Visitor } from "../../support/visitor.js";

const profile = { email: "wei@school.example", name: "张 Wei" };
const identityIn = ({ headers }) =>
  Object.fromEntries(Object.entries(headers).filter(([name]) => /^x-(remote|who)/.test(name)));

test.each([
  [[], {}],
  [["--share", "email"], { "x-remote-email": profile.email }],
  [["--share", "name"], { "x-remote-name": "%E5%BC%A0%20Wei" }],
  [["--share", "email,name"], { "x-remote-email": profile.email, "x-remote-name": "%E5%BC%A0%20Wei" }],
])("a service added with %j gets only what is shared with it", async (flags, expected) => {
  const [school, service] = [await installation({ accounts: { wei: profile } }), await recordingService()];
  const { origin } = await school.addService("cca", service.url, { flags });
  const visitor = new Visitor();
  const page = await visitor.reachHandOff(origin, "wei");
  await visitor.submit(page);
  expect(identityIn(service.seen[0])).toEqual({ "x-remote-user": "wei", ...expected });
  expect([formIn(page).fields.ticket.length, "profile" in formIn(page).fields]).toEqual([368, flags.length > 0]);
});

describe.each(["false", "true"])("with DP42IK_REQUIRE_STATE=%s, a profile", (REQUIRE_STATE) => {
  test.each([
    ["that is altered", (own) => own.slice(0, 50) + (own[50] === "A" ? "B" : "A") + own.slice(51)],
    ["of another ticket", () => handOffFor({ profile }).profile],
    ["under another key", () => handOffFor({ profile, key: keyOf(2) }).profile],
    ["that is nonsense", () => "x.y"],
  ])("%s refuses the sign-in", async (_, spoil) => {
    const sidecar = await sidecarWith({ REQUIRE_STATE });
    const form = handOffFor({ profile });
    const answer = await ask(`${sidecar.url}/dp42ik`, { form: { ...form, profile: spoil(form.profile) } });
    expect([answer.status, answer.cookies, sidecar.refusals()]).toEqual([400, [], ["profile_invalid"]]);
  });
});

test("any name and address give a profile of bounded size, which no header can be broken by", () => {
  const keyring = { serviceId: "cca", keyId: 0, keys: new Map([[0, Buffer.alloc(32)]]) };
  const odd = fc.string({
    unit: fc.constantFrom(...'a@\r\n\0 "\\张😀\u202e\u2028', "\ud800"),
    maxLength: 400,
    size: "max",
  });
  fc.assert(
    fc.property(odd, odd, (email, name) => {
      const sealed = sealProfile({ email, name }, keyring, "id");
      const opened = openProfile(sealed, keyring, "id");
      expect(sealed.length).toBeLessThan(1400);
      expect(`${opened.email}${opened.name}`).not.toMatch(/[\p{Cc}\p{Cs}\u2028\u202e]/u);
      expect([undefined, email]).toContain(opened.email);
    }),
  );
});

const RENAMED = {
  EMAIL_HEADER: "X-Who-Mail",
  NAME_HEADER: "X-Who-Name",
  GROUPS_HEADER: "X-Who-Teams",
  GROUPS_SEPARATOR: "|",
  HEADER_ENCODING: "utf8",
};
const bytesOf = (text) => Buffer.from(text).toString("latin1");

test("names, separator and encoding can be set, for forward-auth too", async () => {
  const sidecar = await sidecarWith(RENAMED);
  const cookie = await sidecar.cookieFor({
    userId: "张伟",
    roles: ["a", "b"],
    profile: { ...profile, name: "张\r\nX-Who: no" },
  });
  await sidecar.get("/", { cookie });
  const expected = {
    "x-remote-user": bytesOf("张伟"),
    "x-who-teams": "a|b",
    "x-who-mail": profile.email,
    "x-who-name": bytesOf("张 X-Who: no"),
  };
  expect([identityIn(sidecar.seen[0]), identityIn(await sidecar.get("/dp42ik/auth", { cookie }))]).toEqual([
    expected,
    expected,
  ]);
});

test.each(["X-Who-Mail", "x_who_name", "X.WHO.TEAMS", "X-Remote-Email", "X-Remote-Name"])(
  "a client cannot send %s",
  async (name) => {
    const sidecar = await sidecarWith({ ...RENAMED, PUBLIC_PATHS: "/" });
    const headers = { [name]: "forged", cookie: await sidecar.cookieFor() };
    await sidecar.get("/", headers);
    expect(JSON.stringify(sidecar.seen)).not.toContain("forged");
    expect((await sidecar.get("/dp42ik/auth", headers)).status).toBe(403);
  },
);

test.each([
  [{ EMAIL_HEADER: "X_Remote_User" }, ["DP42IK_EMAIL_HEADER names a header that has another job"]],
  [{ NAME_HEADER: "Cookie" }, ["DP42IK_NAME_HEADER names a header that has another job"]],
  [{ GROUPS_SEPARATOR: "-" }, ["DP42IK_GROUPS_SEPARATOR must be"]],
  [{ HEADER_ENCODING: "gbk" }, ["DP42IK_HEADER_ENCODING must be one of"]],
  [{ USER_HEADER: "X-Remote-Email" }, []],
])("%j has the problems %j", (variables, expected) => {
  const env = sidecarEnv(1, { UPSTREAM: "http://127.0.0.1:1", ...variables });
  expect(problemsOf(() => readSidecarSettings(env))).toEqual(expected.map((start) => expect.stringContaining(start)));
});
