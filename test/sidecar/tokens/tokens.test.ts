import { readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { tempFile, tempFolder } from "../../support/files.js";
import { keyOf, sidecarWith } from "../../support/parts.js";
import { openSocket, streamingService } from "../../support/sockets.js";
import { makeToken, postTokens } from "../../support/tokens.js";
import { PAGE } from "../../support/visitor.js";

const basic = (pair) => ({ authorization: `Basic ${Buffer.from(pair).toString("base64")}` });

async function setUp(variables) {
  const sidecar = await sidecarWith({ TOKENS: "true", STATE_DIR: tempFolder(), ...variables });
  const cookie = await sidecar.cookieFor({ roles: ["staff"], profile: { email: "a@school.example" } });
  const made = await makeToken(sidecar, cookie);
  return {
    sidecar,
    cookie,
    ...made,
    status: async (headers = made.bearer, path = "/") => (await sidecar.get(path, headers)).status,
  };
}

test("they are off by default, and need a store", async () => {
  expect((await (await sidecarWith()).get("/dp42ik/tokens")).status).toBe(404);
  await expect(sidecarWith({ TOKENS: "true" })).rejects.toThrow("DP42IK_TOKENS needs somewhere to keep them");
});

test("a token is the same session, in each way of sending it, and reaches neither service, log, page nor store", async () => {
  const { sidecar, cookie, token, bearer } = await setUp();
  for (const headers of [bearer, basic(`anyone:${token}`), basic(`${token}:`)]) await sidecar.get("/", headers);
  const identity = { "x-remote-user": "s12345", "x-remote-groups": "staff", "x-remote-email": "a@school.example" };
  expect(sidecar.seen.map(({ headers }) => headers)).toMatchObject([identity, identity, identity]);
  expect(JSON.stringify(sidecar.seen)).not.toContain("authorization");
  const folder = sidecar.env.DP42IK_STATE_DIR;
  const stored = readdirSync(folder).flatMap((name) =>
    name === "spent" ? [] : readFileSync(join(folder, name), "utf8"),
  );
  expect(JSON.stringify([sidecar.logs, stored, (await sidecar.get("/dp42ik/tokens", { cookie })).text])).not.toContain(
    token.slice(7),
  );
});

test("another Authorization passes, and a wrong token is not helped by a cookie", async () => {
  const { sidecar, cookie, status } = await setUp();
  await sidecar.get("/", { cookie, ...basic("a:b") });
  expect(sidecar.seen[0].headers).toMatchObject(basic("a:b"));
  expect([await status({ cookie, authorization: "Bearer dp42ik_wrong" }), sidecar.refusals()]).toEqual([
    401,
    ["token_refused"],
  ]);
});

test.each([
  ["git", "GET", { "user-agent": "git/2.39" }, "Basic"],
  ["Node's fetch", "GET", { "sec-fetch-mode": "cors" }, "Basic"],
  ["a WebDAV client with a browser's name", "PROPFIND", { "user-agent": "Mozilla/5.0 mirall" }, "Basic"],
  ["a page's script", "PROPFIND", { "sec-fetch-dest": "empty" }, "dp42ik"],
  ["an older browser's script", "GET", { "user-agent": "Mozilla/5.0 Safari" }, "dp42ik"],
  ["a form", "POST", PAGE, "dp42ik"],
])("%s is challenged (%s)", async (_, method, headers, scheme) => {
  const answer = await (await setUp()).sidecar.get("/", headers, { method });
  expect([answer.status, answer.headers["www-authenticate"].split(" ")[0]]).toEqual([401, scheme]);
});

test("a token meets the rules, opens one service, and expires", async () => {
  const { sidecar, bearer, status } = await setUp({
    TOKEN_TTL: "2d",
    RULES_FILE: tempFile("r.toml", '[[rule]]\npath = "/admin/"\nroles = ["admin"]'),
  });
  const { DP42IK_STATE_DIR: STATE_DIR } = sidecar.env;
  const library = await sidecarWith({ SERVICE_ID: "library", KEY: keyOf(2), TOKENS: "true", STATE_DIR });
  sidecar.ahead = 2 * 86400 - 10;
  expect([await status(), await status(bearer, "/admin/"), (await library.get("/", bearer)).status]).toEqual([
    200, 403, 401,
  ]);
  sidecar.ahead = 2 * 86400;
  expect(await status()).toBe(401);
});

test("a token can neither manage tokens, nor sign in by OpenID, nor be ended by a Logout path", async () => {
  const { sidecar, bearer, id, status } = await setUp({
    OPENID_CLIENT_ID: "app",
    OPENID_REDIRECT_PATHS: "/cb",
    OPENID_CLIENT_SECRET: keyOf(3),
    LOGOUT_PATHS: "/logout",
  });
  const authorize = `/dp42ik/openid/authorize?client_id=app&response_type=code&scope=openid&redirect_uri=${sidecar.origin}/cb`;
  const posts = [
    await postTokens(sidecar, "", { name: "x" }, bearer),
    await postTokens(sidecar, "", { delete: id }, bearer),
  ];
  expect([
    await status(bearer, "/dp42ik/tokens"),
    ...posts.map((answer) => answer.status),
    await status(bearer, authorize),
  ]).toEqual([401, 401, 401, 401]);
  expect([(await sidecar.get("/logout", bearer)).cookies, await status()]).toEqual([[], 200]);
});

test("deleting it and denied_users close its streams", async () => {
  const RULES_FILE = tempFile("r.toml", "version = 1");
  const { sidecar, cookie, bearer, remove, status } = await setUp({
    UPSTREAM: (await streamingService()).url,
    RULES_FILE,
  });
  const second = await makeToken(sidecar, cookie, "second");
  const sockets = [await openSocket(sidecar.url, bearer), await openSocket(sidecar.url, second.bearer)];
  await remove();
  await sockets[0].closed;
  expect([await status(), await status(second.bearer)]).toEqual([401, 200]);
  writeFileSync(RULES_FILE, 'denied_users = ["s12345"]');
  sidecar.reload();
  await sockets[1].closed;
  expect([await status(second.bearer), await status({ cookie }, "/dp42ik/tokens")]).toEqual([403, 403]);
});

test.each([
  ["another site", { "sec-fetch-site": "cross-site" }],
  ["a sibling site", { "sec-fetch-site": "same-site" }],
  ["an old browser on another site", { origin: "http://other.localhost" }],
  ["a script of the service's", { "sec-fetch-site": "same-origin", "sec-fetch-dest": "empty" }],
])("CSRF: %s makes and deletes nothing", async (_, headers) => {
  const { sidecar, cookie, id, status } = await setUp();
  const answers = [
    await postTokens(sidecar, cookie, { name: "x" }, headers),
    await postTokens(sidecar, cookie, { delete: id }, headers),
  ];
  expect([...answers.map((answer) => answer.status), await status()]).toEqual([403, 403, 200]);
});

test("another person neither sees nor deletes it, and its name stays text", async () => {
  const { sidecar, cookie, remove, status } = await setUp();
  const other = await sidecar.cookieFor({ userId: "other" });
  await remove(sidecar, other);
  expect([await status(), (await sidecar.get("/dp42ik/tokens", { cookie: other })).text.includes("laptop")]).toEqual([
    200,
    false,
  ]);
  expect((await postTokens(sidecar, cookie, { name: '"><b>' })).text).not.toContain("<b>");
});

test("a person has twenty, each with a name of its own, and cannot fill the store by deleting", async () => {
  const { sidecar, cookie } = await setUp();
  const problem = async (name) =>
    /role="alert"><strong>([^<]*)/.exec((await postTokens(sidecar, cookie, { name })).text)?.[1];
  expect([await problem(" "), await problem("x".repeat(65)), await problem("laptop")]).toEqual(
    [/Give it a name/, /Give it a name/, /of that name/].map((words) => expect.stringMatching(words)),
  );
  let last;
  for (let count = 1; count < 20; count++) last = await makeToken(sidecar, cookie, `t${count}`);
  expect(await problem("one more")).toContain("You can have 20");
  await last.remove();
  for (let count = 20; count < 200; count++) await (await makeToken(sidecar, cookie, "brief")).remove();
  expect(await problem("brief")).toContain("Too many tokens have been made");
});

test("a token that the store did not take is neither shown nor listed", async () => {
  const STATE_DIR = tempFolder();
  const sidecar = await sidecarWith({ TOKENS: "true", STATE_DIR });
  const cookie = await sidecar.cookieFor();
  rmSync(STATE_DIR, { recursive: true });
  const refused = await postTokens(sidecar, cookie, { name: "lost-laptop" });
  expect([refused.status, /dp42ik_[\w-]{43}/.test(refused.text)]).toEqual([503, false]);
  const list = await sidecar.get("/dp42ik/tokens", { cookie });
  expect([list.status, list.text.includes("lost-laptop")]).toEqual([200, false]);
});
