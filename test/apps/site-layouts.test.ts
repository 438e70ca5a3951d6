// The snippets beside whatever else an operator may put in a site. TEST_SNIPPETS names a folder of others to try.
import fc from "fast-check";
import { expect, test } from "vitest";
import { tempFile } from "../support/files.js";
import { FRONT_PROXIES, SITES } from "../support/front-proxies.js";
import { describeWith } from "../support/needs.js";
import { freePort } from "../support/net.js";
import { recordingService, sidecarWith, ticketFor } from "../support/parts.js";
import { ask } from "../support/visitor.js";

const PASS = "proxy_pass http://dp42ik_service;";
const OWN_HEADER = "proxy_set_header Host $host;";

const BLOCKS = {
  nginx: () => [
    `location /api/ { ${PASS} }`,
    `location /api/v2/ { ${OWN_HEADER} ${PASS} }`,
    `location = /exact { ${OWN_HEADER} error_page 404 /; ${PASS} }`,
    `location ~ \\.php$ { ${OWN_HEADER} ${PASS} }`,
    `location ^~ /files/ { try_files $uri @app; location /files/deep/ { ${OWN_HEADER} ${PASS} } } location @app { ${OWN_HEADER} ${PASS} }`,
    `location /old/ { rewrite ^/old/(.*) /admin/$1 break; ${PASS} }`,
    `location /if/ { if ($arg_a) { ${PASS} } ${OWN_HEADER} ${PASS} }`,
    `location /office/ { allow 127.0.0.1; deny all; ${PASS} }`,
    `error_page 500 502 = @fallback; location @fallback { ${OWN_HEADER} ${PASS} }`,
    "proxy_set_header X-Other 1; underscores_in_headers on; ignore_invalid_headers off;",
  ],
  caddy: (service) => {
    const pass = `reverse_proxy 127.0.0.1:${service}`;
    return [
      `handle /api/* {\n${pass}\n}`,
      `handle_path /api/v2/* {\n${pass}\n}`,
      `handle {\n${pass}\n}`,
      `route /files/* {\n${pass}\n}`,
      `route {\n${pass}\n}`,
      `reverse_proxy /exact 127.0.0.1:${service}`,
      `@php path *.with-a-long-ending.php\nhandle @php {\n${pass}\n}`,
      `@marked header X-Mark 1\nhandle @marked {\n${pass}\n}`,
      "uri /old/* strip_prefix /old",
      "rewrite /admin/* /public{uri}",
      "request_header X-Other 1",
    ];
  },
};

const PATHS = [
  "/",
  "/api/x",
  "/api/v2/x",
  "/exact",
  "/a.php",
  "/files/x",
  "/files/deep/x",
  "/old/x",
  "/if/?a=1",
  "/office/",
  "/admin/x",
].concat("/dp42ik/a.with-a-long-ending.php", "/api/../dp42ik/x", "/dp42ik/../api/x", "/old/dp42ik/x");
const FORGED = [
  {},
  { "x-remote-user": "forged", "x-remote-groups": "forged" },
  { "x-remote-email": "forged" },
  { X_Remote_User: "forged" },
  { X_Remote_User: "forged", connection: "X_Remote_User" },
  { authorization: "Bearer dp42ik_forged", "sec-dp42ik-token": "removed" },
];

for (const [name, start] of Object.entries(FRONT_PROXIES)) {
  describeWith([name], `${name} with other blocks in the site`, () => {
    test("lets no request past the gate, and no client's identity header to the service", {
      timeout: 120_000,
    }, async () => {
      const service = await recordingService();
      const RULES_FILE = tempFile("rules.toml", '[[rule]]\npath = "/admin/"\nusers = []');
      const sidecar = await sidecarWith({
        UPSTREAM: undefined,
        TRUSTED_PROXIES: "127.0.0.1",
        PUBLIC_PATHS: "/public/",
        RULES_FILE,
      });
      const cookie = await sidecar.cookieFor();
      const blocks = BLOCKS[name](service.port);
      const layouts = [
        ...blocks.map((block) => [block]),
        ...fc.sample(fc.shuffledSubarray(blocks, { minLength: 3 }), 8),
      ];
      const first = await freePort(layouts.length);
      const sites = layouts.map((layout, at) =>
        SITES[name](first + at, sidecar.port, service.port, (line) =>
          layout.toSpliced(at % (layout.length + 1), 0, line).join("\n"),
        ),
      );
      await start(first + layouts.length - 1, sidecar.port, service.port, sites);

      const faults = [];
      for (const [at, layout] of layouts.entries()) {
        const url = `http://127.0.0.1:${first + at}`;
        if ((await ask(`${url}/dp42ik`, { form: { ticket: ticketFor() }, headers: { "x-mark": "1" } })).status !== 303)
          faults.push(["no sign-in", layout]);
        for (const path of PATHS) {
          const send = (more) =>
            Promise.all(FORGED.map((forged) => ask(url, { path, headers: { ...more, ...forged, "x-mark": "1" } })));
          service.seen.length = 0;
          await send({});
          if (service.seen.length > 0) faults.push(["no session", path, layout]);
          const [honest] = await send({ cookie });
          if (JSON.stringify(service.seen).includes("forged")) faults.push(["forged", path, layout]);
          if (!path.includes("dp42ik") && honest.status !== (path === "/admin/x" ? 403 : 200))
            faults.push([honest.status, path, layout]);
        }
      }
      expect(faults.slice(0, 5)).toEqual([]);
    });

    test("gives an added block the user, and lets in nobody while the sidecar is down", async () => {
      const [service, port] = [await recordingService(), await freePort()];
      const sidecar = await sidecarWith({ UPSTREAM: undefined, TRUSTED_PROXIES: "127.0.0.1" });
      const cookie = await sidecar.cookieFor();
      await start(port, sidecar.port, service.port, [
        SITES[name](port, sidecar.port, service.port, (line) => `${BLOCKS[name](service.port)[0]}\n${line}`),
      ]);
      const get = () => ask(`http://127.0.0.1:${port}/api/x`, { headers: { cookie } });
      expect((await get()).text).toBe("s12345 at /api/x");
      await sidecar.stop();
      expect([(await get()).status >= 500, service.seen.length]).toEqual([true, 1]);
    });
  });
}
