import { describe, expect, test } from "vitest";
import { serve, serveRaw } from "../../support/net.js";
import { sidecarWith, ticketFor } from "../../support/parts.js";
import { Visitor } from "../../support/visitor.js";

async function setUp(variables) {
  const service = await serve((request, response) => {
    response.setHeader("set-cookie", new URL(request.url, "http://x").searchParams.getAll("set"));
    response.end(request.headers.cookie ?? "none");
  });
  const sidecar = await sidecarWith({ UPSTREAM: service.url, PUBLIC_PATHS: "/public", ...variables });
  const browser = new Visitor();
  const jar = browser.jar(sidecar.origin);
  const closeBrowser = () => ["session", "present"].map((kind) => jar.delete(`dp42ik_${kind}_cca`));
  const signIn = async (userId) => {
    closeBrowser();
    const form = { ticket: ticketFor({ userId, now: sidecar.now() }) };
    return (await browser.open(`${sidecar.origin}/dp42ik`, { form, crossSitePost: true })).text;
  };
  const sees = async (path = "/", options) => (await browser.ask(sidecar.origin + path, options)).text;
  return { sidecar, browser, jar, signIn, sees, closeBrowser };
}

const CROSS_SITE = { form: {}, crossSitePost: true, headers: { "sec-fetch-site": "cross-site" } };

describe("cookies", () => {
  test("from before the upgrade go on arriving, for the first person only", async () => {
    const { jar, signIn, sees } = await setUp();
    jar.set("old", { value: "1" });
    expect([await sees("/public"), await signIn("a"), await signIn("a"), await signIn("b")]).toEqual([
      "old=1",
      "old=1",
      "old=1",
      "none",
    ]);
  });

  test("set under a session from before the upgrade are that person's", async () => {
    const { sidecar, jar, signIn, sees } = await setUp();
    jar.set("dp42ik_session_cca", { value: (await sidecar.cookieFor({ userId: "a" })).split("=")[1] });
    await sees("/?set=s=1");
    expect([await sees(), await signIn("b"), await signIn("a")]).toEqual(["s=1", "none", "s=1"]);
  });

  test("set for nobody become the first person's to bring them", async () => {
    const { signIn, sees, closeBrowser } = await setUp();
    await sees("/public?set=cart=1");
    expect([await sees("/public"), await signIn("a")]).toEqual(["cart=1", "cart=1"]);
    closeBrowser();
    expect([await sees("/public"), await signIn("b")]).toEqual(["none", "none"]);
  });

  test("come with another site's POST while their person is signed in, and not after", async () => {
    const { sidecar, signIn, sees, closeBrowser } = await setUp();
    await signIn("a");
    await sees("/?set=nonce=1;SameSite=None");
    expect(await sees("/public?set=s=1", CROSS_SITE)).toBe("nonce=1");
    sidecar.ahead = 13 * 3600;
    expect(await sees("/public", CROSS_SITE)).toBe("none");
    sidecar.ahead = 0;
    closeBrowser();
    expect([await sees("/public", CROSS_SITE), await signIn("b")]).toEqual(["none", "none"]);
  });

  test("are withheld from a session that never came by the landing", async () => {
    const { sidecar, jar, signIn, sees } = await setUp();
    await signIn("a");
    jar.set("script", { value: "a" });
    jar.set("dp42ik_session_cca", { value: (await sidecar.cookieFor({ userId: "b" })).split("=")[1] });
    expect(await sees()).toBe("none");
  });

  test("are withheld from the relay", async () => {
    const posted = [];
    const service = await serve((request, response) => {
      if (request.method === "POST") posted.push(request.headers.cookie);
      response.setHeader("set-cookie", `s=${posted.length}; SameSite=None`).end();
    });
    const { signIn } = await setUp({ UPSTREAM: service.url, RELAY_TICKET: "true" });
    for (const user of ["a", "a", "b"]) await signIn(user);
    expect(posted).toEqual([undefined, "s=1", undefined]);
  });

  test("without end add at most 32 marks, and still pass to nobody else", async () => {
    const { jar, signIn, sees } = await setUp();
    await signIn("a");
    for (let round = 0; round < 4; round++)
      await sees(`/?${Array.from({ length: 15 * round }, (_, at) => `set=c${round}-${at}=1`).join("&")}`);
    expect([...jar.keys()].filter((name) => name.includes("_mark_"))).toHaveLength(32);
    expect([(await sees()).split(";").length, await signIn("b")]).toEqual([90, "none"]);
  });

  test("pass to anyone with DP42IK_SEPARATE_USERS=false, which adds nothing", async () => {
    const { browser, jar, signIn, sees } = await setUp({ SEPARATE_USERS: "false" });
    await signIn("a");
    await sees("/?set=s=1");
    expect([await signIn("b"), [...jar.keys()]]).toEqual(["s=1", ["s", "dp42ik_session_cca"]]);
    expect(JSON.stringify(browser.history.map(({ headers }) => headers))).not.toMatch(/clear-site-data|vary/);
  });
});

test("cache and storage are cleared when the person changes, and the cache at a sign-out", async () => {
  const { browser, signIn, sees } = await setUp();
  for (const user of ["a", "a", "b", "b"]) await signIn(user);
  await sees("/dp42ik/logout", { form: {} });
  expect(browser.history.flatMap(({ headers }) => headers["clear-site-data"] ?? [])).toEqual([
    '"cache", "storage"',
    '"cache"',
  ]);
});

test.each([
  ["200 OK", ["private, no-cache", "Cookie"]],
  ["200 OK\r\nVary: Accept", ["private, no-cache", "Accept, Cookie"]],
  ["200 OK\r\nCache-Control: max-age=60", ["max-age=60", undefined]],
  ["200 OK\r\nExpires: 0", [undefined, undefined]],
  ["304 Not Modified", [undefined, undefined]],
])("the answer %j is cached as %j", async (head, expected) => {
  const service = await serveRaw(`HTTP/1.1 ${head}\r\nContent-Length: 0\r\n\r\n`);
  const sidecar = await sidecarWith({ UPSTREAM: service.url });
  const { headers } = await sidecar.get("/", { cookie: await sidecar.cookieFor() });
  expect([headers["cache-control"], headers.vary]).toEqual(expected);
});
