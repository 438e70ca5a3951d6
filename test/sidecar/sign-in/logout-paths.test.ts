import { expect, test } from "vitest";
import { serve } from "../../support/net.js";
import { sidecarWith, ticketFor } from "../../support/parts.js";
import { headingOf, PAGE, Visitor } from "../../support/visitor.js";

async function setUp(variables) {
  const asked = [];
  const service = await serve(async (request, response) => {
    asked.push(`${request.headers["x-remote-user"]} ${request.url} ${await request.toArray()}`);
    response.writeHead(302, { location: "/login", "set-cookie": "theirs=; Max-Age=0" }).end("bye");
  });
  const sidecar = await sidecarWith({ UPSTREAM: service.url, LOGOUT_PATHS: "/logout", ...variables });
  const cookie = await sidecar.cookieFor();
  const lives = async () => (await sidecar.get("/dp42ik/whoami", { cookie })).status === 200;
  return { service, sidecar, asked, cookie, lives };
}

const OWN = { ...PAGE, "sec-fetch-site": "same-origin" };

test("the service gets the request, and the person gets its cookies on our signed-out page", async () => {
  const { sidecar, asked, cookie, lives } = await setUp();
  const page = await sidecar.get("/logout/?next=/", { ...OWN, cookie }, { method: "POST", body: "csrf=1" });
  expect([page.status, headingOf(page), asked, await lives()]).toEqual([
    200,
    "You are signed out",
    ["s12345 /logout/?next=/ csrf=1"],
    false,
  ]);
  expect(page.cookies).toEqual(
    expect.arrayContaining(["theirs=; Max-Age=0", expect.stringMatching(/^dp42ik_session_cca=;/)]),
  );
});

test("the session ends though the service is down", async () => {
  const { service, sidecar, cookie, lives } = await setUp();
  await service.stop();
  expect([(await sidecar.get("/logout", { ...OWN, cookie })).status, await lives()]).toEqual([502, false]);
});

test.each([
  ["another site", "GET", { ...OWN, "sec-fetch-site": "cross-site" }],
  ["a sibling site", "POST", { ...OWN, "sec-fetch-site": "same-site" }],
  ["a prefetch", "GET", { ...OWN, "sec-purpose": "prefetch" }],
  ["an older prefetch", "GET", { ...OWN, purpose: "prefetch" }],
  ["an image", "GET", { ...OWN, "sec-fetch-dest": "image" }],
  ["a look", "HEAD", OWN],
  ["an old browser's form on another site", "POST", { origin: "http://other.localhost" }],
  ["an old browser's link from nowhere", "GET", { accept: "text/html" }],
])("%s ends nothing", async (_, method, headers) => {
  const { sidecar, cookie, lives } = await setUp();
  expect([(await sidecar.get("/logout", { ...headers, cookie }, { method })).status, await lives()]).toEqual([
    302,
    true,
  ]);
});

test("a logout path is never the page that a sign-in leads to, and needs no sign-in to say so", async () => {
  const { sidecar, asked } = await setUp({
    UPSTREAM: (await serve((request, response) => response.end(request.url))).url,
  });
  const visitor = new Visitor();
  expect(headingOf(await visitor.open(`${sidecar.origin}/logout`))).toBe("You are signed out");
  await visitor.ask(`${sidecar.origin}/dp42ik/login?return_to=/logout`, { headers: PAGE });
  expect([(await visitor.open(`${sidecar.origin}/dp42ik`, { form: { ticket: ticketFor() } })).text, asked]).toEqual([
    "/",
    [],
  ]);
});

test("under forward-auth the request is let through, and the session ends", async () => {
  const { sidecar, cookie, lives } = await setUp({ TRUSTED_PROXIES: "127.0.0.1" });
  const answer = await sidecar.get("/dp42ik/auth", {
    ...OWN,
    cookie,
    "x-forwarded-uri": "/logout",
    "x-forwarded-method": "GET",
  });
  expect([answer.headers["x-remote-user"], await lives()]).toEqual(["s12345", false]);
});
