// The notice that carries a sign-out from one service to the others.
import { expect, test } from "vitest";
import { installation } from "../support/installation.js";
import { recordingService, sidecarWith } from "../support/parts.js";
import { ask, nextOf, PAGE, Visitor } from "../support/visitor.js";

async function setUp() {
  const [school, service, visitor] = [await installation(), await recordingService(), new Visitor()];
  const [cca, library] = [await school.addService("cca", service.url), await school.addService("library", service.url)];
  for (const { origin } of [cca, library]) await visitor.signIn(origin, "s12345");
  const copy = { cookie: visitor.cookieHeader(library.origin) };
  const post = (headers) =>
    visitor.ask(`${cca.origin}/dp42ik/logout`, { form: { scope: "all" }, headers: { ...PAGE, ...headers } });
  const noticeFor = async (url, { origin }) => new RegExp(`data="(${origin}[^"]*)"`).exec((await ask(url)).text)[1];
  const status = async (headers) => (await ask(library.origin, { headers })).status;
  return { portal: school.portal, cca, library, visitor, copy, post, noticeFor, status };
}

test("it needs no cookie, ends a copy of one, and played again ends no later session", async () => {
  const { portal, library, visitor, copy, post, noticeFor, status } = await setUp();
  const atPortal = nextOf(await post());
  const notice = await noticeFor(atPortal, library);
  expect([await status(copy), (await ask(notice)).status, await status(copy)]).toEqual([200, 200, 401]);
  portal.ahead = library.ahead = 5;
  await visitor.signIn(library.origin);
  for (const again of [notice, await noticeFor(atPortal, library)]) await ask(again);
  expect(await status({ cookie: visitor.cookieHeader(library.origin) })).toBe(200);
  portal.ahead = library.ahead = 125;
  expect([(await ask(notice)).status, (await ask(atPortal)).status]).toEqual([400, 400]);
});

test("a sidecar whose clock is ahead cannot end sessions that are yet to begin elsewhere", async () => {
  const { portal, cca, library, visitor, post, noticeFor, status } = await setUp();
  cca.ahead = 100;
  await ask(await noticeFor(nextOf(await post()), library));
  portal.ahead = library.ahead = 5;
  await visitor.signIn(library.origin);
  expect(await status({ cookie: visitor.cookieHeader(library.origin) })).toBe(200);
});

test("another site cannot make one, and one for another reader is refused", async () => {
  const { cca, library, copy, post, noticeFor, status } = await setUp();
  expect((await post({ "sec-fetch-site": "cross-site" })).status).toBe(403);
  const atPortal = nextOf(await post());
  const misdirected = [
    atPortal.replace("svc=cca", "svc=library"),
    (await noticeFor(atPortal, cca)).replace(cca.origin, library.origin),
    `${cca.origin}/dp42ik/logout/notice${new URL(atPortal).search}`,
    `${library.origin}/dp42ik/logout/notice?notice=AQA`,
  ];
  for (const url of misdirected) expect((await ask(url)).status).toBe(400);
  expect(await status(copy)).toBe(200);
});

test("a copy of a cookie that has ended makes none", async () => {
  const { cca, visitor, post } = await setUp();
  const cookie = visitor.cookieHeader(cca.origin);
  await visitor.ask(`${cca.origin}/dp42ik/logout`, { form: {} });
  expect((await post({ cookie })).text).toContain("Only this service was left");
});

test("with a portal that passes none on, such as the Go portal, the page says so", async () => {
  const sidecar = await sidecarWith();
  const page = await ask(`${sidecar.url}/dp42ik/logout`, {
    form: { scope: "all" },
    headers: { ...PAGE, cookie: await sidecar.cookieFor() },
  });
  expect([nextOf(page), page.text.includes("Only this service was left")]).toEqual([undefined, true]);
});
