// deploy/nginx.conf and deploy/Caddyfile, as shipped.
import { beforeAll, expect, test } from "vitest";
import { tempFile, tempFolder } from "../support/files.js";
import { FRONT_PROXIES, nginx } from "../support/front-proxies.js";
import { describeWith } from "../support/needs.js";
import { freePort } from "../support/net.js";
import { cookieFrom, portalFor, sidecarWith } from "../support/parts.js";
import { echo, openSocket, streamingService } from "../support/sockets.js";
import { makeToken } from "../support/tokens.js";
import { ask, headingOf, PAGE, Visitor } from "../support/visitor.js";

for (const [name, start] of Object.entries(FRONT_PROXIES)) {
  describeWith([name], `forward-auth with ${name}`, () => {
    let origin;
    let cookie;
    let service;
    let seen;
    const get = (path, headers, options) => {
      seen = undefined;
      return ask(origin, { path, headers, ...options });
    };
    beforeAll(async () => {
      const port = await freePort();
      origin = `http://cca.localhost:${port}`;
      service = await streamingService();
      service.server.on("request", ({ headers }) => {
        seen = headers;
      });
      const RULES_FILE = tempFile(
        "rules.toml",
        '[[rule]]\npath = "/admin/"\nroles = ["teacher"]\n[[rule]]\npath = "/notes/"\nmethods = ["POST"]\nusers = []',
      );
      const sidecar = await sidecarWith({
        UPSTREAM: undefined,
        ORIGIN: origin,
        TRUSTED_PROXIES: "127.0.0.1",
        PUBLIC_PATHS: "/public/",
        RULES_FILE,
        TOKENS: "true",
        STATE_DIR: tempFolder(),
      });
      await start(port, sidecar.port, service.port);
      cookie = await cookieFrom(origin);
    });

    test("a page is sent to sign in, and anything else is told why", async () => {
      const page = await get("/x?redirect=false", PAGE);
      expect([page.status, page.headers.location, page.cookies.length]).toEqual([
        302,
        expect.stringContaining("/login?svc=cca"),
        1,
      ]);
      const form = await get("/x", PAGE, { method: "POST", body: "a=b" });
      expect([form.status, headingOf(form), seen]).toEqual([401, "Please sign in", undefined]);
      expect((await get("/dp42ik/auth", { cookie })).status).toBe(404);
    });

    test("the service gets the user, the roles and its own cookies, whatever the client claims", async () => {
      const claims = {
        "x-remote-user": "forged",
        "x-remote-groups": "forged",
        "x-dp42ik-cookie": "forged",
        "x-real-ip": "forged",
        "x-forwarded-for": "forged",
      };
      await get("/x", {
        ...claims,
        cookie: `a=1; ${await cookieFrom(origin, { roles: ["teacher"] })}`,
        connection: "X-Remote-User",
      });
      expect(seen).toMatchObject({
        "x-remote-user": "s12345",
        "x-remote-groups": "teacher",
        cookie: "a=1",
        host: new URL(origin).host,
      });
      expect(JSON.stringify(seen)).not.toContain("forged");
      await get("/public/x", claims);
      expect(Object.keys(seen).filter((header) => /remote|cookie/.test(header))).toEqual([]);
      await get("/x", { cookie, connection: "Upgrade", upgrade: "h2c" });
      expect([seen.cookie, seen.upgrade]).toEqual([undefined, undefined]);
    });

    test.each(["X_Remote_User", "X.Remote.User", "Remote-User", "X-Original-URL"])(
      "%s does not reach the service",
      async (header) => {
        await get("/public/x", { [header]: "forged" });
        expect(JSON.stringify(seen ?? {})).not.toContain("forged");
      },
    );

    test.each([
      ["GET", "/admin/", 403],
      ["GET", "/public/..;/admin/", 403],
      ["GET", "/public/%2e%2e/admin/", 403],
      ["GET", "//Admin", 403],
      ["POST", "/notes/1", 403],
      ["GET", "/notes/1", 200],
      ["POST", "/x", 200],
    ])("%s %s is %i for a pupil who claims another path", async (method, path, status) => {
      const headers = { cookie, "x-forwarded-uri": "/public/", "x-forwarded-method": "GET" };
      expect((await get(path, headers, { method })).status).toBe(status);
    });

    test("the service gets the profile and its own Authorization, but never a token", async () => {
      const own = await cookieFrom(origin, { profile: { email: "a@school.example", name: "张" } });
      await get("/x", (await makeToken({ url: origin }, own)).bearer);
      expect([seen["x-remote-email"], seen["x-remote-name"], seen.authorization]).toEqual([
        "a@school.example",
        "%E5%BC%A0",
        undefined,
      ]);
      await get("/x", { cookie, authorization: "Basic YTpi" });
      expect(seen.authorization).toBe("Basic YTpi");
      expect((await get("/x", {})).headers["www-authenticate"]).toMatch(/^Basic /);
    });

    test("a WebSocket is checked by Origin, and works", async () => {
      expect([
        await openSocket(origin, { cookie, origin: "http://sibling.localhost" }),
        await openSocket(origin, {}),
      ]).toEqual([403, 401]);
      expect(String(await echo(await openSocket(origin, { cookie, origin }), "hi"))).toBe("hi");
      expect(service.handshakes[0].headers["x-remote-user"]).toBe("s12345");
    });
  });
}

describeWith(["nginx"], "behind nginx's default buffers", () => {
  test("a 1,900-character URL is reached with 28 sign-ins under way", async () => {
    const port = await freePort();
    const ORIGIN = `http://cca.localhost:${port}`;
    const portal = await portalFor(ORIGIN);
    const sidecar = await sidecarWith({ ORIGIN, PORTAL_URL: portal.origin, REQUIRE_STATE: "true" });
    await nginx(port, `server { listen 127.0.0.1:${port}; location / { proxy_pass ${sidecar.url}; } }`);
    const visitor = new Visitor();
    for (let tab = 0; tab < 28; tab++) await visitor.ask(`${ORIGIN}/${tab}`, { headers: PAGE });
    const long = `/?q=${"x".repeat(1896)}`;
    for (const path of [long, long, long.slice(0, 450)])
      expect((await visitor.ask(ORIGIN + path, { headers: PAGE })).status).toBe(302);
    expect((await visitor.signIn(ORIGIN + long, "s12345")).text).toBe(`s12345 at ${long}`);
  });
});
