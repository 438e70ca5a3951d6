// The portal against a real provider.
import { createHash } from "node:crypto";
import { writeFileSync } from "node:fs";
import { stringify } from "smol-toml";
import { beforeAll, expect, test } from "vitest";
import { openTicket } from "../../../shared/ticket/ticket.js";
import { freePort } from "../../support/net.js";
import { KEY, keyOf, portalConfig, portalFor, portalWith, realProvider } from "../../support/parts.js";
import { ask, formIn, headingOf, linksIn, PAGE, Visitor } from "../../support/visitor.js";

const LIBRARY = {
  service_id: "library",
  display_name: "图书馆 <b>",
  origin: "https://library.localhost:8443",
  consume_path: "/sso/in",
  ticket_key: keyOf(2),
  key_id: 9,
  ticket_ttl: 120,
  pad_ticket: true,
  form_action_origins: ["https://cdn.localhost"],
};
const opened = (page, serviceId = "cca", keyId = 0, key = KEY) =>
  openTicket(formIn(page).fields.ticket, { serviceId, keys: new Map([[keyId, Buffer.from(key, "base64")]]) });

let portal;
beforeAll(async () => {
  const port = await freePort();
  const provider = await realProvider(`http://sso.localhost:${port}`);
  portal = await portalWith(
    portalConfig(port, provider.url, { service: [{ display_name: "CCA" }, LIBRARY], access_log: true }),
  );
});

/** Signs in at the provider, and gives the URL that it sends the browser back to. */
async function returnUrl(visitor, login = `${portal.origin}/login?svc=cca`) {
  await visitor.reachHandOff(login, "s12345");
  const provider = (await visitor.ask(login)).headers.location;
  return new URL((await visitor.ask(provider)).headers.location);
}

test("a sign-in asks for a code with PKCE, state and nonce, and builds its URL from origin, not Host", async () => {
  const answer = await ask(`${portal.url}/login?svc=cca`, { headers: { host: "evil.localhost" } });
  expect(answer.status).toBe(302);
  expect(Object.fromEntries(new URL(answer.headers.location).searchParams)).toEqual({
    client_id: "portal",
    response_type: "code",
    redirect_uri: `${portal.origin}/auth`,
    scope: "openid email",
    code_challenge_method: "S256",
    code_challenge: expect.stringMatching(/^.{43}$/),
    state: expect.stringMatching(/^.{31,}$/),
    nonce: expect.stringMatching(/^.{43}$/),
  });
  expect(answer.cookies).toEqual([
    expect.stringMatching(/^dp42ik_signin_.*; Max-Age=600; Path=\/; HttpOnly; SameSite=Lax$/),
  ]);
  expect(answer.headers["cache-control"]).toBe("no-store");
});

test("the hand-off page has the protocol's headers and form", async () => {
  const visitor = new Visitor();
  const page = await visitor.reachHandOff(`${portal.origin}/login?svc=cca`, "s12345");
  const style = createHash("sha256")
    .update(/<style>(.*)<\/style>/s.exec(page.text)[1])
    .digest("base64");
  expect(page.status).toBe(200);
  expect(page.headers).toMatchObject({
    "content-type": "text/html; charset=utf-8",
    "cache-control": "no-store",
    pragma: "no-cache",
    "referrer-policy": "no-referrer",
    "content-security-policy": `default-src 'none'; form-action https://cca.localhost; frame-ancestors 'none'; base-uri 'none'; style-src 'sha256-${style}'`,
  });
  expect(headingOf(page)).toBe("Continue to CCA");
  expect(page.text).toContain('<form method="POST" action="https://cca.localhost/dp42ik">');
  expect(page.text).toMatch(/<button[^>]* autofocus>Continue</);
  expect(page.text).not.toMatch(/<script|name="state"/);
  const ticket = opened(page);
  expect(ticket).toMatchObject({ userId: "s12345", authContext: "OIDC", expiresAt: ticket.issuedAt + 60 });
  expect(formIn(page).fields.ticket).toHaveLength(368);
  expect(portal.logs).toContainEqual(
    expect.objectContaining({ msg: "ticket issued", ticket_id: ticket.ticketId, user: "s12345" }),
  );
  expect(visitor.jar(portal.origin).size).toBe(0);
  expect(JSON.stringify(portal.logs)).not.toContain(new URL(page.url).searchParams.get("code"));
});

test("each service has its own key, path, life, padding and form-action, and state comes back as text", async () => {
  const state = '"><b>&x';
  const page = await new Visitor().reachHandOff(
    `${portal.origin}/login?svc=library&state=${encodeURIComponent(state)}`,
    "s12345",
  );
  const ticket = opened(page, "library", 9, keyOf(2));
  expect(ticket.expiresAt - ticket.issuedAt).toBe(120);
  expect(formIn(page).action.href).toBe("https://library.localhost:8443/sso/in");
  expect(formIn(page).fields).toEqual({ state, ticket: expect.stringMatching(/^.{376}$/) });
  expect(page.headers["content-security-policy"]).toContain(
    "form-action https://library.localhost:8443 https://cdn.localhost;",
  );
  expect(page.text).not.toContain("<b>");
});

test("two tabs signing in to two services both finish", async () => {
  const visitor = new Visitor();
  await visitor.reachHandOff(`${portal.origin}/login?svc=cca`, "s12345");
  const first = await visitor.ask(`${portal.origin}/login?svc=cca`);
  const second = await visitor.ask(`${portal.origin}/login?svc=library`);
  expect(opened(await visitor.open(second.headers.location), "library", 9, keyOf(2)).userId).toBe("s12345");
  expect(opened(await visitor.open(first.headers.location)).userId).toBe("s12345");
});

test("abandoned sign-ins do not pile up, and the newest survive", async () => {
  const visitor = new Visitor();
  await visitor.reachHandOff(`${portal.origin}/login?svc=cca`, "s12345");
  const tabs = [];
  for (let count = 0; count < 40; count++) tabs.push(await visitor.ask(`${portal.origin}/login?svc=cca`));
  expect(visitor.cookieHeader(portal.origin).length).toBeLessThan(7000);
  expect((await visitor.open(tabs.at(-8).headers.location)).status).toBe(200);
  expect(headingOf(await visitor.open(tabs[0].headers.location))).toBe("Please start again");
});

test("a return in another browser gets no ticket, and a link to start again", async () => {
  const page = await new Visitor().open(await returnUrl(new Visitor()));
  expect([page.status, portal.refusals().at(-1)]).toEqual([400, "sign_in_unknown"]);
  expect(page.text).not.toContain('name="ticket"');
  expect(linksIn(page)).toEqual([`${portal.origin}/login?svc=cca`]);
});

test("a return works once, even with a copy of its cookie", async () => {
  const visitor = new Visitor();
  const url = await returnUrl(visitor);
  const headers = { ...PAGE, cookie: visitor.cookieHeader(portal.origin) };
  expect([(await ask(url, { headers })).status, (await ask(url, { headers })).status]).toEqual([200, 400]);
  expect(portal.refusals().at(-1)).toBe("code_refused");
});

test("a state cannot be turned to another service", async () => {
  const visitor = new Visitor();
  const url = await returnUrl(visitor);
  url.searchParams.set(
    "state",
    url.searchParams.get("state").replace(/\..*/, `.${Buffer.from("library").toString("base64url")}`),
  );
  expect([(await visitor.open(url)).status, portal.refusals().at(-1)]).toEqual([400, "sign_in_invalid"]);
});

test.each(["", "x", "Fe26.2*1*a*b*c*soon*d*e~2", "Other*1*a*b*c**d*e~2"])(
  "the broken seal %j is refused",
  async (seal) => {
    const visitor = new Visitor();
    const url = await returnUrl(visitor);
    for (const cookie of visitor.jar(portal.origin).values()) cookie.value = seal;
    expect([(await visitor.open(url)).status, portal.refusals().at(-1)]).toEqual([400, "sign_in_invalid"]);
  },
);

test("a sign-in lasts ten minutes, not iron-session's eleven", async () => {
  const late = await portalFor("https://cca.localhost");
  const visitor = new Visitor();
  const url = await returnUrl(visitor, `${late.origin}/login?svc=cca&state=S`);
  late.ahead = 601;
  const page = await visitor.open(url);
  expect([page.status, late.refusals(), linksIn(page)]).toEqual([
    400,
    ["sign_in_expired"],
    [`${late.origin}/login?svc=cca&state=S`],
  ]);
});

test("a sign-in begun on one replica finishes on another", async () => {
  const replica = await portalWith({ ...portal.config, listen: "127.0.0.1:0" });
  const visitor = new Visitor();
  const url = await returnUrl(visitor);
  url.port = replica.port;
  const { ticketId } = opened(await visitor.open(url));
  expect(replica.logs).toContainEqual(expect.objectContaining({ ticket_id: ticketId }));
});

test("a refused account is named, and the offered link lets another one in", async () => {
  const visitor = new Visitor();
  const refused = await visitor.reachHandOff(`${portal.origin}/login?svc=cca&state=S`, "outsider");
  expect(refused.status).toBe(403);
  expect(refused.text).toContain("outsider@elsewhere.example");
  expect(portal.logs.findLast(({ msg }) => msg === "refused").reference).toBe(/<code>(\w+)/.exec(refused.text)[1]);
  let page = await visitor.reachHandOff(linksIn(refused)[0], "s23456");
  // The provider ends the first account's session through a form of its own.
  if (!formIn(page).fields.ticket) page = await visitor.submit(page);
  expect([opened(page).userId, formIn(page).fields.state]).toEqual(["s23456", "S"]);
});

test.each([
  ["GET", "/login", 400],
  ["GET", "/login?svc=nope", 400],
  ["GET", "/login?svc=__proto__", 400],
  ["GET", `/login?svc=cca&state=${"x".repeat(513)}`, 400],
  ["GET", "/login?svc=cca&state=%0A", 400],
  ["GET", "/auth", 400],
  ["POST", "/auth", 400],
  ["POST", "/login?svc=cca", 405],
  ["GET", "/%ff", 400],
  ["GET", "/nowhere", 404],
  ["HEAD", "/", 200],
  ["GET", "/readyz", 200],
])("%s %s is %i", async (method, path, status) => {
  expect((await ask(portal.url, { method, path })).status).toBe(status);
});

test("the service list, health and sign-out", async () => {
  const list = await ask(portal.url, { headers: { "accept-language": "zh-CN" } });
  expect(linksIn(list)).toEqual([`${portal.origin}/login?svc=cca`, `${portal.origin}/login?svc=library`]);
  expect(list.text).toMatch(/lang="zh-Hans".*请选择服务.*图书馆 &lt;b&gt;/s);
  expect((await ask(`${portal.url}/healthz`)).text).toBe("ok\n");
  expect((await ask(`${portal.url}/logout`)).headers.location).toBe(
    `${portal.config.oidc.issuer}/session/end?client_id=portal`,
  );
});

test("a reload takes a good registry, and keeps the last one for a broken file", async () => {
  const own = await portalFor("https://cca.localhost");
  const status = async () => (await ask(`${own.url}/login?svc=library`)).status;
  expect(await status()).toBe(400);
  writeFileSync(own.file, stringify({ ...own.config, service: [LIBRARY], listen: "127.0.0.1:1" }));
  own.reload();
  expect(await status()).toBe(302);
  expect(own.logs.at(-2).msg).toContain("only after a restart");
  writeFileSync(own.file, "[[service");
  own.reload();
  expect(own.logs.at(-1)).toMatchObject({ level: "error", problems: [expect.stringContaining("line 1")] });
  expect(await status()).toBe(302);
});
