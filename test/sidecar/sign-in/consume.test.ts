// Consuming tickets, and getting people back to the page that they asked for.
import { describe, expect, test } from "vitest";
import { connect, serve } from "../../support/net.js";
import { keyOf, school, sidecarWith, ticketFor } from "../../support/parts.js";
import { ask, FORM, formIn, headingOf, linksIn, nextOf, PAGE, Visitor } from "../../support/visitor.js";

const post = (sidecar, form, options) => ask(`${sidecar.url}/dp42ik`, { form, ...options });
const handOver = (visitor, { origin }, form) => visitor.open(`${origin}/dp42ik`, { form, crossSitePost: true });
const begin = async (visitor, { origin }, path) => {
  const { headers } = await visitor.ask(origin, { path, headers: PAGE });
  return new URL(headers.location).searchParams.get("state");
};

describe.each(["false", "true"])("with DP42IK_REQUIRE_STATE=%s", (REQUIRE_STATE) => {
  test("a deep link is reached, by a page that ends the form's redirects, and one ticket ID joins the two logs", async () => {
    const { portal, sidecar } = await school({ REQUIRE_STATE });
    const visitor = new Visitor();
    const handOff = await visitor.reachHandOff(`${sidecar.origin}/student/?q=a%20b&x=%E9`, "s12345");
    visitor.history = [];
    expect((await visitor.submit(handOff)).text).toBe("s12345 at /student/?q=a%20b&x=%E9");
    expect(visitor.history.map(({ status, headers }) => [status, headers["cache-control"]])).toEqual([
      [303, "no-store"],
      [200, "no-store"],
      [200, "private, no-cache"],
    ]);
    const { ticket_id } = portal.logs.find(({ msg }) => msg === "ticket issued");
    expect(sidecar.logs).toContainEqual(expect.objectContaining({ msg: "ticket consumed", ticket_id, user: "s12345" }));
    const secrets = [
      formIn(handOff).fields.ticket,
      ...[...visitor.jar(sidecar.origin).values()].map(({ value }) => value),
    ];
    for (const secret of secrets) expect(JSON.stringify([portal.logs, sidecar.logs])).not.toContain(secret);
  });

  test("a double click on Continue lands twice", async () => {
    const sidecar = await sidecarWith({ REQUIRE_STATE });
    const visitor = new Visitor();
    const form = { state: await begin(visitor, sidecar, "/page"), ticket: ticketFor() };
    expect((await handOver(visitor, sidecar, form)).text).toBe("s12345 at /page");
    expect((await handOver(visitor, sidecar, form)).text).toBe("s12345 at /page");
  });

  test("twenty tabs restored at once each return to their page", async () => {
    const sidecar = await sidecarWith({ REQUIRE_STATE });
    const visitor = new Visitor();
    const states = await Promise.all(Array.from({ length: 20 }, (_, tab) => begin(visitor, sidecar, `/tab/${tab}`)));
    for (const [tab, state] of [...states.entries()].reverse()) {
      expect((await handOver(visitor, sidecar, { state, ticket: ticketFor() })).text).toBe(`s12345 at /tab/${tab}`);
    }
  });

  test("a Continue page that sat for five minutes says so, and its one link finishes the sign-in", async () => {
    const { portal, sidecar } = await school({ REQUIRE_STATE });
    const visitor = new Visitor();
    const stale = await visitor.reachHandOff(`${sidecar.origin}/essay?id=7`, "s12345");
    portal.ahead = sidecar.ahead = 300;
    const page = await visitor.submit(stale);
    expect([page.status, headingOf(page), page.headers.refresh]).toEqual([400, "Your sign-in has expired", undefined]);
    expect(linksIn(page)).toHaveLength(1);
    expect((await visitor.signIn(linksIn(page)[0])).text).toBe("s12345 at /essay?id=7");
  });

  test("with cookies blocked, a page says so and nothing loops", async () => {
    const sidecar = await sidecarWith({ REQUIRE_STATE });
    const visitor = Object.assign(new Visitor(), { blocksCookies: true });
    const page = await handOver(visitor, sidecar, { state: await begin(visitor, sidecar, "/"), ticket: ticketFor() });
    expect([page.status, headingOf(page), page.headers.refresh]).toEqual([400, "Cookies are blocked", undefined]);
  });
});

test("the landing redirects curl, and a browser whose sign-in is not new", async () => {
  const sidecar = await sidecarWith();
  const cookie = await sidecar.cookieFor();
  const status = async (headers) => (await sidecar.get("/dp42ik/landing", { ...headers, cookie })).status;
  expect([await status({ accept: "*/*" }), await status(PAGE)]).toEqual([303, 200]);
  sidecar.ahead = 60;
  expect(await status(PAGE)).toBe(303);
});

test("login?again=1 goes for a fresh ticket though the session lives", async () => {
  const sidecar = await sidecarWith();
  const { headers } = await sidecar.get("/dp42ik/login?again=1", { ...PAGE, cookie: await sidecar.cookieFor() });
  expect(headers.location).toContain("https://sso.localhost/login?svc=cca");
});

test.each([
  ["a prefetch", { headers: { ...PAGE, "sec-purpose": "prefetch" } }],
  ["an image", { headers: { "sec-fetch-dest": "image" } }],
  ["a frame", { headers: { ...PAGE, "sec-fetch-dest": "iframe" } }],
  ["a link checker", { method: "HEAD", headers: PAGE }],
])("%s neither begins a sign-in nor spends one, at any of its steps", async (_, bystander) => {
  const { sidecar } = await school({ REQUIRE_STATE: "true" });
  const visitor = new Visitor();
  await visitor.reachHandOff(sidecar.origin, "s12345");
  const ask = visitor.ask.bind(visitor);
  const set = [];
  visitor.ask = async (url, options) => {
    if (!options.form && /^http:..(cca|sso)\./.test(url)) set.push(...(await ask(url, bystander)).cookies);
    return ask(url, options);
  };
  expect([(await visitor.signIn(`${sidecar.origin}/dp42ik/login?return_to=/a`)).text, set]).toEqual([
    "s12345 at /a",
    [],
  ]);
});

test("a program that calls the inner address is not sent to the origin, and Office's page is no pass under forward-auth", async () => {
  const sidecar = await sidecarWith();
  const answers = [
    await sidecar.get("/", { host: "inner" }),
    await sidecar.get("/dp42ik/auth?redirect=true", { "user-agent": "ms-office" }),
  ];
  expect(answers.map(({ status }) => status)).toEqual([401, 401]);
  expect((await sidecar.get("/x", { host: "inner", cookie: await sidecar.cookieFor() })).text).toBe("s12345 at /x");
});

describe("DP42IK_REQUIRE_STATE", () => {
  test("another site cannot sign a visitor in as someone else, or replace their session", async () => {
    const sidecar = await sidecarWith({ REQUIRE_STATE: "true" });
    const [victim, other] = [new Visitor(), new Visitor()];
    await handOver(victim, sidecar, { state: await begin(victim, sidecar, "/"), ticket: ticketFor() });
    await victim.ask(`${sidecar.origin}/dp42ik/login?resume=`);
    const ticket = ticketFor({ userId: "other" });
    for (const form of [{ ticket }, { ticket, state: "x" }, { ticket, state: await begin(other, sidecar, "/") }]) {
      const page = await handOver(victim, sidecar, form);
      expect([page.status, page.headers.refresh, sidecar.refusals().at(-1)]).toEqual([
        403,
        undefined,
        "state_mismatch",
      ]);
      expect((await victim.open(sidecar.origin)).text).toBe("s12345 at /");
    }
  });

  test("someone who began at the portal is moved on to one more Continue", async () => {
    const { portal } = await school({ REQUIRE_STATE: "true", HOME: "/student/" });
    const visitor = new Visitor();
    const page = await visitor.signIn(`${portal.origin}/login?svc=cca`, "s12345");
    expect(page.headers.refresh).toBe(`2; url=${linksIn(page)[0]}`);
    expect((await visitor.signIn(linksIn(page)[0])).text).toBe("s12345 at /student/");
  });

  test("a remembered page's cookie does not vouch for another state", async () => {
    const sidecar = await sidecarWith({ REQUIRE_STATE: "true" });
    const [visitor, state] = [new Visitor(), "x".repeat(31)];
    await begin(visitor, sidecar, "/");
    const jar = visitor.jar(sidecar.origin);
    jar.set(`dp42ik_return_cca_${state}`, [...jar.values()][0]);
    expect((await handOver(visitor, sidecar, { state, ticket: ticketFor() })).status).toBe(403);
  });

  test("a ticket planted in the waiting cookie is judged again", async () => {
    const sidecar = await sidecarWith({ REQUIRE_STATE: "true" });
    const visitor = new Visitor();
    const state = await begin(visitor, sidecar, "/");
    visitor.jar(sidecar.origin).set(`dp42ik_ticket_cca_${state}`, { value: ticketFor({ key: keyOf(9) }) });
    expect((await visitor.open(`${sidecar.origin}/dp42ik/landing?state=${state}`)).status).toBe(400);
  });
});

describe("the remembered page", () => {
  test("is reached through a portal that echoes no state, whatever else was asked for meanwhile", async () => {
    const sidecar = await sidecarWith({ HOME: "/home" });
    const visitor = new Visitor();
    await begin(visitor, sidecar, "/wanted?x=1");
    await visitor.ask(`${sidecar.origin}/favicon.ico`, {
      headers: { accept: "image/*,*/*", "sec-fetch-dest": "image" },
    });
    expect((await handOver(visitor, sidecar, { ticket: ticketFor() })).text).toBe("s12345 at /wanted?x=1");
    expect((await handOver(visitor, sidecar, { ticket: ticketFor() })).text).toBe("s12345 at /home");
  });

  test("does not pile up in cookies, and is forgotten after an hour", async () => {
    const sidecar = await sidecarWith();
    const visitor = new Visitor();
    for (let count = 0; count < 100; count++) await begin(visitor, sidecar, `/${"x".repeat(count * 15)}`);
    expect(visitor.cookieHeader(sidecar.origin).length).toBeLessThan(5000);
    sidecar.ahead = 3600;
    expect((await handOver(visitor, sidecar, { ticket: ticketFor({ now: sidecar.now() }) })).text).toBe("s12345 at /");
  });

  test.each([
    ["/a/b?c=d#e", "/a/b?c=d#e"],
    ["/选课 x", "/%E9%80%89%E8%AF%BE%20x"],
    ["ORIGIN/own", "/own"],
    ["/a\\b", "/a%5Cb"],
    ...["//evil.localhost", "/\\evil.localhost", "/\t/evil.localhost", "/\n/evil.localhost", "\\\\evil.localhost"].map(
      (to) => [to, "/"],
    ),
    ...["https://evil.localhost/", "ORIGIN.evil.localhost/", "ORIGIN@evil.localhost/", "ORIGIN//evil.localhost"].map(
      (to) => [to, "/"],
    ),
    ...["javascript:alert(1)", "", "/x\r\nSet-Cookie: a=b", `/${"x".repeat(2000)}`].map((to) => [to, "/"]),
  ])("return_to case %# stays on our origin", async (given, location) => {
    const sidecar = await sidecarWith();
    const login = `/dp42ik/login?return_to=${encodeURIComponent(given.replace("ORIGIN", sidecar.origin))}`;
    expect((await sidecar.get(login, { cookie: await sidecar.cookieFor() })).headers.location).toBe(location);
    const visitor = new Visitor();
    await handOver(visitor, sidecar, { state: await begin(visitor, sidecar, login), ticket: ticketFor() });
    expect(nextOf(visitor.history.at(-2))).toBe(location);
  });

  test("is not a path that a browser would read as another site", async () => {
    const sidecar = await sidecarWith();
    const visitor = new Visitor();
    const state = await begin(visitor, sidecar, "//evil.localhost/x");
    expect((await handOver(visitor, sidecar, { state, ticket: ticketFor() })).url).toBe(`${sidecar.origin}/`);
  });
});

describe("without a session", () => {
  test.each([
    ["a page", "GET", PAGE, 302],
    ["an old browser's page", "GET", { accept: "text/html" }, 302],
    ["a page through a service worker", "GET", { ...PAGE, "sec-fetch-dest": "empty" }, 302],
    ["a form", "POST", PAGE, 401],
    ["a fetch for HTML", "GET", { accept: "text/html", "sec-fetch-mode": "cors", "sec-fetch-dest": "empty" }, 401],
    ["an old XHR", "GET", { accept: "text/html", "x-requested-with": "XMLHttpRequest" }, 401],
    ["a frame", "GET", { ...PAGE, "sec-fetch-dest": "iframe" }, 401],
    ["a prefetch", "GET", { ...PAGE, "sec-purpose": "prefetch" }, 401],
    ["curl", "GET", { accept: "*/*" }, 401],
  ])("%s (%s)", async (_, method, headers, status) => {
    const sidecar = await sidecarWith();
    const answer = await sidecar.get("/x", headers, { method });
    expect([answer.status, answer.headers["cache-control"], answer.cookies.length]).toEqual([
      status,
      "no-store",
      status === 302 ? 1 : 0,
    ]);
    expect(answer.headers.location ?? answer.text).toContain(
      status === 302 ? "https://sso.localhost/login?svc=cca&state=" : `${sidecar.origin}/dp42ik/login`,
    );
    expect(sidecar.seen).toEqual([]);
  });

  test("a form's 401 leads back to the page that the form was on", async () => {
    const sidecar = await sidecarWith();
    const page = await sidecar.get("/save", { ...PAGE, referer: `${sidecar.origin}/edit?id=1` }, { method: "POST" });
    expect(linksIn(page)).toEqual([`${sidecar.origin}/dp42ik/login?return_to=%2Fedit%3Fid%3D1`]);
  });
});

describe("the consume route", () => {
  test.each([
    ["another key", () => ({ key: keyOf(9) }), "ticket_bad_seal"],
    ["another service", () => ({ serviceId: "library" }), "ticket_bad_seal"],
    ["another key ID", () => ({ keyId: 4 }), "ticket_unknown_key"],
    ["a slow clock", (now) => ({ now: now - 200 }), "ticket_expired"],
    ["a fast clock", (now) => ({ now: now + 200 }), "ticket_from_future"],
  ])("%s is told apart in the log, and not on the page", async (_, fields, reason) => {
    const sidecar = await sidecarWith();
    const page = await post(sidecar, { ticket: ticketFor(fields(sidecar.now())) });
    expect([page.status, page.cookies, page.headers.location, sidecar.refusals()]).toEqual([
      400,
      [],
      undefined,
      [reason],
    ]);
    expect(linksIn(page)).toEqual([`${sidecar.origin}/dp42ik/login?resume=`]);
    expect(page.text).not.toMatch(/ticket|clock|\bkey/i);
  });

  test("takes a ticket from curl -d, with Origin: null, under another consume path", async () => {
    const sidecar = await sidecarWith({ CONSUME_PATH: "/sso/in", KEY_ID: "248" });
    const body = `ticket=${ticketFor({ keyId: 248 })}`;
    expect(body).toContain("=+");
    const answer = await ask(`${sidecar.url}/sso/in`, { method: "POST", headers: { ...FORM, origin: "null" }, body });
    expect([answer.status, answer.headers.location]).toEqual([303, "/sso/in/landing"]);
    expect((await sidecar.get("/dp42ik/whoami", { cookie: answer.cookies[0].split(";")[0] })).text).toBe(
      "s12345 at /dp42ik/whoami",
    );
  });

  test("refuses a form over 8 KiB at once, and other types and methods", async () => {
    const sidecar = await sidecarWith();
    const announced = connect(sidecar.port, "POST /dp42ik HTTP/1.1\r\nHost: x\r\nContent-Length: 8193\r\n\r\n");
    await expect.poll(announced.received).toMatch(/^HTTP\/1.1 413/);
    const form = { ticket: ticketFor(), more: "x".repeat(8192) };
    expect((await post(sidecar, form, { headers: { "transfer-encoding": "chunked" } })).status).toBe(413);
    expect(
      (await post(sidecar, { ticket: ticketFor() }, { headers: { "content-type": "application/json" } })).status,
    ).toBe(415);
    expect((await post(sidecar, {})).status).toBe(400);
    expect((await sidecar.get(`/dp42ik?ticket=${encodeURIComponent(ticketFor())}`)).status).toBe(405);
  });

  test("the sidecar owns /dp42ik and what is under it, and nothing else", async () => {
    const sidecar = await sidecarWith();
    const cookie = await sidecar.cookieFor({ roles: ["staff"] });
    const theirs = ["/dp42ikx", "/healthz", "/own/healthz", "/x/dp42ik/login", "/?/dp42ik"];
    for (const path of [...theirs, "/dp42ik/", "/dp42ik/x", "/dp42ik/../x", "/dp42ik/%ff"])
      await sidecar.get(path, { cookie });
    expect(sidecar.seen.map(({ url }) => url)).toEqual(theirs);
    expect((await sidecar.get("/dp42ik/healthz")).text).toBe("ok\n");
    expect((await sidecar.get("/dp42ik/whoami")).status).toBe(401);
    expect(JSON.parse((await sidecar.get("/dp42ik/whoami", { cookie })).text)).toMatchObject({
      user: "s12345",
      roles: ["staff"],
    });
  });
});

describe("DP42IK_RELAY_TICKET", () => {
  async function relaying(answer, more) {
    const posts = [];
    const service = await serve(async (request, response) => {
      if (request.method !== "POST") return response.end(`cookie: ${request.headers.cookie}`);
      posts.push([request.url, new URLSearchParams(String(Buffer.concat(await request.toArray()))).get("ticket")]);
      response.writeHead(...answer).end("the service's own page");
    });
    return { posts, service, sidecar: await sidecarWith({ UPSTREAM: service.url, RELAY_TICKET: "true", ...more }) };
  }
  const ACCEPTS = [
    303,
    { location: "/student/", "set-cookie": ["session=abc; Path=/; HttpOnly", "dp42ik_session_cca=x"] },
  ];

  test.each(["false", "true"])("one click signs in to both, with REQUIRE_STATE=%s", async (REQUIRE_STATE) => {
    const { sidecar, posts } = await relaying(ACCEPTS, { REQUIRE_STATE });
    const visitor = new Visitor();
    const ticket = ticketFor();
    const page = await handOver(visitor, sidecar, { ticket, state: await begin(visitor, sidecar, "/student/x") });
    expect([page.url, page.text, posts]).toEqual([
      `${sidecar.origin}/student/x`,
      "cookie: session=abc",
      [["/dp42ik", ticket]],
    ]);
  });

  test("a ticket that the sidecar does not accept never reaches the service", async () => {
    const { sidecar, posts } = await relaying(ACCEPTS, { REQUIRE_STATE: "true" });
    await handOver(new Visitor(), sidecar, { ticket: ticketFor({ key: keyOf(9) }) });
    await handOver(new Visitor(), sidecar, { ticket: ticketFor(), state: "x".repeat(31) });
    expect(posts).toEqual([]);
  });

  test.each([
    [[401, { "set-cookie": "session=x" }], 403, "relay_refused", "did not accept the account s12345"],
    [[404], 502, "relay_failed", "not available"],
    [[303, { location: "/login" }], 502, "relay_failed", "not available"],
    [undefined, 502, "upstream_failed", "not available"],
  ])("after the service's %j no session is set, and the person is told", async (answer, status, reason, words) => {
    const { sidecar, service } = await relaying(answer);
    if (!answer) await service.stop();
    const page = await post(sidecar, { ticket: ticketFor() }, { headers: PAGE });
    expect([page.status, page.cookies, sidecar.refusals()]).toEqual([status, [], [reason]]);
    expect(page.text).toContain(words);
  });
});
