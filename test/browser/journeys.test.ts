import net from "node:net";
import tls from "node:tls";
import { beforeAll, expect, test } from "vitest";
import { bodyText, enterPassword, heading, launchBrowser, newPage, press, signIn } from "../support/browser.js";
import { makeCertificate, tempFile } from "../support/files.js";
import { FRONT_PROXIES } from "../support/front-proxies.js";
import { describeWith } from "../support/needs.js";
import { freePort, listening, serve } from "../support/net.js";
import { KEY, portalFor, realProvider, recordingService, school, sidecarWith, ticketFor } from "../support/parts.js";
import { launchCli } from "../support/processes.js";

const RULES = '[[rule]]\npath = "/admin/"\nroles = ["teacher"]';

describeWith(["chromium"], "in a browser", () => {
  let browser;
  beforeAll(async () => {
    browser = await launchBrowser();
  });

  const signedIn = async (url, account) => signIn(await newPage(browser), url, account);

  for (const front of [undefined, "nginx", "caddy"]) {
    describeWith(front ? [front] : [], `through ${front ?? "the sidecar"}`, () => {
      test("a pupil is refused /admin/ and a teacher is let in", async () => {
        const [port, service] = [await freePort(), await recordingService()];
        const ORIGIN = `http://cca.localhost:${port}`;
        const portal = await portalFor(ORIGIN);
        const mode = front ? { UPSTREAM: undefined, TRUSTED_PROXIES: "127.0.0.1" } : { UPSTREAM: service.url, port };
        const sidecar = await sidecarWith({
          ...mode,
          ORIGIN,
          PORTAL_URL: portal.origin,
          REQUIRE_STATE: "true",
          RULES_FILE: tempFile("r.toml", RULES),
        });
        if (front) await FRONT_PROXIES[front](port, sidecar.port, service.port);

        const pupil = await signedIn(`${ORIGIN}/admin/?a=1`, "s12345");
        expect(await bodyText(pupil)).toMatch(/This account cannot enter.*s12345/s);
        await pupil.goto(`${ORIGIN}/student/`);
        expect(await bodyText(pupil)).toBe("s12345 at /student/");
        expect(await bodyText(await signedIn(`${ORIGIN}/admin/?a=1`, "teacher1"))).toBe("teacher1 at /admin/?a=1");
        expect(
          service.seen.filter(({ url }) => url.startsWith("/admin")).map(({ headers }) => headers["x-remote-groups"]),
        ).toEqual(["teacher"]);
      });
    });
  }

  test("with DP42IK_REQUIRE_STATE, beginning at the portal costs one more click, and another site's form signs nobody in", async () => {
    const { portal, sidecar } = await school({ REQUIRE_STATE: "true" });
    const page = await signedIn(`${portal.origin}/login?svc=cca`, "s12345");
    expect(await heading(page)).toBe("One more step");
    await press(page, "Continue");
    expect(await bodyText(page)).toBe("s12345 at /");

    const form = `<form method=POST action=${sidecar.origin}/dp42ik><input name=ticket value="${ticketFor({ userId: "other" })}"><button>Win</button>`;
    await page.goto((await serve((_, response) => response.setHeader("content-type", "text/html").end(form))).url);
    await press(page, "Win");
    await page.goto(sidecar.origin);
    expect(await bodyText(page)).toBe("s12345 at /");
  });

  test.each(["false", "true"])(
    "Continue arrives when the first page redirects to another origin (REQUIRE_STATE=%s)",
    async (REQUIRE_STATE) => {
      const elsewhere = await serve((_, response) => response.end("arrived"));
      const UPSTREAM = (await serve((_, response) => response.writeHead(302, { location: elsewhere.url }).end())).url;
      const { sidecar } = await school({ UPSTREAM, REQUIRE_STATE });
      expect(await bodyText(await signedIn(sidecar.origin, "s12345"))).toBe("arrived");
    },
  );

  describeWith(["openssl"], "with the Go portal's command line, behind HTTPS", () => {
    test("the provider's form post from another site signs a person in", async () => {
      const [port, sidecarPort] = [await freePort(), await freePort()];
      const front = await listening(
        tls.createServer(makeCertificate(["sso.localhost"]), (client) => {
          client
            .on("error", () => {})
            .pipe(net.connect(port, "127.0.0.1").on("error", () => {}))
            .pipe(client);
        }),
      );
      const portal = `https://sso.localhost:${front.port}`;
      const client = {
        response_types: ["id_token"],
        grant_types: ["implicit"],
        token_endpoint_auth_method: "none",
        client_secret: undefined,
      };
      const { url: issuer } = await realProvider(portal, { client });
      const flags = `-listen 127.0.0.1:${port} -oidc-issuer=${issuer} --oidc-client-id portal --oidc-auth-endpoint=${issuer}/auth
        -oidc-jwks-url ${issuer}/jwks -oidc-redirect-url ${portal}/auth -allowed-email-domain school.example -service-id cca
        -service-origin http://cca.localhost:${sidecarPort}/ -service-consume-path /dp42ik -service-key-id 0 -service-key-b64=${KEY}
        -service-display-name CCA -service-ttl 1m0s`;
      await launchCli(port, ["portal", ...flags.split(/\s+/)]);
      const sidecar = await sidecarWith({ port: sidecarPort, PORTAL_URL: portal });

      const page = await newPage(browser, { ignoreHTTPSErrors: true });
      const [asked] = await Promise.all([page.waitForRequest(/\/auth\?/), page.goto(`${sidecar.origin}/deep?x=1`)]);
      expect(Object.fromEntries(new URL(asked.url()).searchParams)).toMatchObject({
        response_type: "id_token",
        response_mode: "form_post",
        scope: "openid email",
        prompt: "login",
      });
      expect(await page.context().cookies(portal)).toMatchObject([
        { name: expect.stringMatching(/^__Host-/), sameSite: "None", secure: true },
      ]);
      await enterPassword(page, "s12345");
      // Without JavaScript, the provider's own page has a button too.
      const [posted] = await Promise.all([page.waitForRequest(`${portal}/auth`), press(page, "Continue")]);
      expect([(await posted.allHeaders())["sec-fetch-site"], await heading(page)]).toEqual([
        "cross-site",
        "Continue to CCA",
      ]);
      await press(page, "Continue");
      expect(await bodyText(page)).toBe("s12345 at /deep?x=1");
    });
  });
});
