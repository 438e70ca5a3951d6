import { expect, test } from "vitest";
import { tempFile } from "../../support/files.js";
import { sidecarWith } from "../../support/parts.js";

const ingress = (url, more) => [
  "ingress-nginx",
  { "x-original-url": url, "x-original-method": "GET", "x-auth-request-redirect": "/", ...more },
];
const traefik = (uri, prefix, more) => [
  "traefik",
  { "x-forwarded-uri": uri, "x-forwarded-method": "GET", ...(prefix && { "x-forwarded-prefix": prefix }), ...more },
];

test.each([
  ["a page", ingress("https://cca.localhost/x"), 200],
  ["a closed page", ingress("https://cca.localhost/admin/"), 403],
  ["a client that names another path", ingress("https://cca.localhost/admin/", { "x-forwarded-uri": "/x" }), 403],
  ["a Host that holds a question mark", ingress("https://cca.localhost:?/admin/"), 403],
  ["a client that names a user", ingress("https://cca.localhost/x", { "x-remote-user": "a" }), 403],
  [
    "a token that would reach the service",
    ingress("https://cca.localhost/x", { authorization: "Bearer dp42ik_a" }),
    403,
  ],
  ["a page", traefik("/x", "/app"), 200],
  ["a closed prefix", traefik("/x", "/admin"), 403],
  ["a prefix that would hide a closed page", traefik("/admin/", "/app"), 403],
  ["two prefixes", traefik("/x", ["/a", "/b"]), 403],
  [
    "a client that names another path",
    traefik("/admin/", undefined, { "x-original-url": "https://cca.localhost/x" }),
    403,
  ],
  [
    "ingress-nginx's header from a client",
    [undefined, { "x-forwarded-uri": "/x", "x-forwarded-method": "GET", "x-original-url": "/x" }],
    403,
  ],
])("%s (%#)", async (_, [FORWARD_AUTH_PROXY, headers], status) => {
  const RULES_FILE = tempFile("rules.toml", '[[rule]]\npath = "/admin/"\nusers = []');
  const sidecar = await sidecarWith({ FORWARD_AUTH_PROXY, TRUSTED_PROXIES: "127.0.0.1", RULES_FILE });
  expect((await sidecar.get("/dp42ik/auth", { ...headers, cookie: await sidecar.cookieFor() })).status).toBe(status);
});

test.each([
  ["", 200],
  ["?strict=true", 403],
])("a client's own user header, at /dp42ik/auth%s, gets %i", async (query, status) => {
  const sidecar = await sidecarWith({ TRUSTED_PROXIES: "127.0.0.1" });
  const headers = { "x-remote-user": "teacher1", cookie: await sidecar.cookieFor() };
  expect((await sidecar.get(`/dp42ik/auth${query}`, headers)).status).toBe(status);
});
