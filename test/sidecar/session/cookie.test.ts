import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { SessionCookies } from "../../../sidecar/session/cookie.js";
import { Signer } from "../../../sidecar/session/signer.js";
import { keyOf, sidecarWith, ticketFor } from "../../support/parts.js";
import { ask, formIn, linksIn } from "../../support/visitor.js";

const keyring = { serviceId: "cca", keyId: 0, keys: new Map([[0, Buffer.alloc(32, 1)]]) };
const cookies = (ring = keyring, ttl = 100) => new SessionCookies(ring, "http://localhost", ttl);
const ticket = { userId: "s1", authContext: "OIDC;roles=a", ticketId: "0".repeat(32), issuedAt: 1000, keyId: 0 };
const header = cookies().begin(ticket, 1000).cookie.split(";")[0];
const [name, value] = header.split("=");

describe("the cookie", () => {
  test("has the __Host- prefix and Secure on an https origin", async () => {
    const sidecar = await sidecarWith({ ORIGIN: "https://cca.localhost" });
    const answer = await ask(`${sidecar.url}/dp42ik`, { form: { ticket: ticketFor() } });
    expect(answer.cookies).toEqual([
      expect.stringMatching(/^__Host-dp42ik_session_cca=1\.0\.[\w.-]+; Path=\/; HttpOnly; Secure; SameSite=Lax$/),
    ]);
    const cookie = answer.cookies[0].split(";")[0];
    expect((await sidecar.get("/", { cookie })).status).toBe(200);
    expect((await sidecar.get("/", { cookie: cookie.replace("__Host-", "") })).status).toBe(401);
  });

  test("expires on time though it is cached, and sooner if the time to live is shortened", () => {
    const reader = cookies();
    expect([1099, 1100].map((now) => reader.read(header, now)?.user)).toEqual(["s1", undefined]);
    expect([1009, 1010].map((now) => cookies(keyring, 10).read(header, now)?.user)).toEqual(["s1", undefined]);
    expect(cookies(keyring, 1000).read(header, 1100)).toBeUndefined();
  });

  test("is found among others, but not inside one", () => {
    const found = (text) => cookies().read(text, 1000)?.user;
    expect([`a=b; ${header}; c=d`, `a=b;${header}`, `${name}=junk; ${header}`].map(found)).toEqual(["s1", "s1", "s1"]);
    expect([`x${header}`, `a=${header}`, `a=b ${header}`, `${name}=`, name].map(found)).toEqual(
      Array(5).fill(undefined),
    );
  });

  test("made for another service, purpose or key is no session", () => {
    const fields = new Signer(keyring, "session").verify(value);
    const others = [
      new Signer({ ...keyring, serviceId: "library" }, "session"),
      new Signer(keyring, "return"),
      new Signer({ ...keyring, keys: new Map([[0, Buffer.alloc(32, 2)]]) }, "session"),
    ];
    expect(others.map((signer) => cookies().read(`${name}=${signer.sign(fields)}`, 1000))).toEqual(
      Array(3).fill(undefined),
    );
  });

  test("with any character changed, or of any other text, is no session", () => {
    const reader = cookies();
    reader.read(header, 1000);
    const changed = fc
      .tuple(fc.nat(value.length), fc.constantFrom(..."AQgw01._-é"))
      .map(([at, to]) => value.slice(0, at) + to + value.slice(at + 1));
    fc.assert(
      fc.property(fc.oneof(changed, fc.string({ unit: "binary" })), (text) => {
        fc.pre(text !== value);
        expect(reader.read(`${name}=${text}`, 1000)).toBeUndefined();
      }),
      { numRuns: 3000 },
    );
  });

  test("cache is bounded", () => {
    const reader = cookies();
    for (let now = 0; now < 50_010; now++) reader.read(reader.begin(ticket, now).cookie, now);
    expect(reader.verified.size).toBe(10);
  });
});

test("replicas accept each other's cookies; extra keys are accepted, and dropping one ends its sessions", async () => {
  const old = await sidecarWith();
  const both = await sidecarWith({ KEY: keyOf(2), KEY_ID: "1", EXTRA_KEYS: `0:${keyOf(1)}` });
  const onlyNew = await sidecarWith({ KEY: keyOf(2), KEY_ID: "1" });
  const statuses = (cookie) =>
    Promise.all([old, both, onlyNew].map(async (sidecar) => (await sidecar.get("/", { cookie })).status));
  expect(await statuses(await old.cookieFor())).toEqual([200, 200, 401]);
  expect(await statuses(await both.cookieFor())).toEqual([200, 200, 401]);
  expect(await statuses(await both.cookieFor({ key: keyOf(2), keyId: 1 }))).toEqual([401, 200, 200]);
});

describe("signing out", () => {
  const signOut = (sidecar, headers) => ask(`${sidecar.url}/dp42ik/logout`, { method: "POST", headers });

  test("refuses a copy of the cookie and a re-post of its ticket, and leaves other sessions alone", async () => {
    const sidecar = await sidecarWith({ CLEAR_COOKIES: "session, prefs:/app" });
    const form = { ticket: ticketFor() };
    const consume = () => ask(`${sidecar.url}/dp42ik`, { form });
    const cookie = (await consume()).cookies[0].split(";")[0];
    sidecar.ahead = 5;
    const twin = (await consume()).cookies[0].split(";")[0];
    const otherDevice = await sidecar.cookieFor();
    const status = async (sent) => (await sidecar.get("/", { cookie: sent })).status;

    const question = await sidecar.get("/dp42ik/logout", { cookie });
    expect([formIn(question).action.pathname, await status(cookie)]).toEqual(["/dp42ik/logout", 200]);
    expect(question.text).toContain("all services");
    const page = await signOut(sidecar, { cookie, "sec-fetch-site": "same-origin" });
    expect(page.cookies.map((line) => line.split("; HttpOnly")[0])).toEqual([
      "dp42ik_session_cca=; Max-Age=0; Path=/",
      "session=; Max-Age=0; Path=/",
      "prefs=; Max-Age=0; Path=/app",
      "dp42ik_present_cca=; Max-Age=0; Path=/",
      expect.stringMatching(/^dp42ik_owner_cca=/),
    ]);
    expect(linksIn(page)[0]).toBe("https://sso.localhost/logout");
    expect([await status(cookie), await status(twin), await status(otherDevice)]).toEqual([401, 401, 200]);
    expect([(await consume()).cookies, sidecar.refusals().at(-1)]).toEqual([[], "session_ended"]);

    await ask(`${sidecar.url}/dp42ik/logout`, { form: { scope: "all" }, headers: { cookie } });
    expect(await status(otherDevice)).toBe(200);
  });

  test.each([
    [{ "sec-fetch-site": "cross-site" }, 403],
    [{ "sec-fetch-site": "same-site", origin: "OWN" }, 403],
    [{ origin: "http://other.localhost" }, 403],
    [{ origin: "null" }, 403],
    [{ origin: "OWN" }, 200],
    [{}, 200],
  ])("with %j is %i", async (headers, status) => {
    const sidecar = await sidecarWith();
    const cookie = await sidecar.cookieFor();
    const answer = await signOut(sidecar, {
      cookie,
      ...headers,
      ...(headers.origin === "OWN" && { origin: sidecar.origin }),
    });
    expect([answer.status, (await sidecar.get("/", { cookie })).status]).toEqual([status, status === 200 ? 401 : 200]);
  });
});
