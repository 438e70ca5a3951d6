// Real providers as they come, and real networks between them and us.
import https from "node:https";
import net from "node:net";
import Provider from "oidc-provider";
import { stringify } from "smol-toml";
import { expect, test } from "vitest";
import { createProvider } from "../../../deploy/demo/provider.js";
import { makeCertificate, tempFile } from "../../support/files.js";
import { describeWith } from "../../support/needs.js";
import { freePort, listening, serve } from "../../support/net.js";
import { CLIENT_SECRET, portalConfig, portalWith, realProvider } from "../../support/parts.js";
import { cli, launchCli } from "../../support/processes.js";
import { ask, formIn, headingOf, Visitor } from "../../support/visitor.js";

test("oidc-provider with its defaults, which gives the address at userinfo alone, signs a person in", async () => {
  const [port, portalPort] = [await freePort(), await freePort()];
  const provider = new Provider(`http://127.0.0.1:${port}`, {
    clients: [
      { client_id: "portal", client_secret: CLIENT_SECRET, redirect_uris: [`http://sso.localhost:${portalPort}/auth`] },
    ],
    claims: { email: ["email"] },
    findAccount: (_, sub) => ({ accountId: sub, claims: () => ({ sub, email: `${sub}@school.example` }) }),
  });
  const portal = await portalWith(portalConfig(portalPort, (await serve(provider.callback(), port)).url));
  const visitor = new Visitor();
  const consent = await visitor.reachHandOff(`${portal.origin}/login?svc=cca`, "kim");
  expect((await visitor.submit(consent)).text).toMatch(/kim@school.example.*name="ticket"/s);
});

test("with post_logout_redirect, the provider's sign-out leads back to the list", async () => {
  const port = await freePort();
  const origin = `http://sso.localhost:${port}`;
  const provider = await realProvider(origin, { client: { post_logout_redirect_uris: [`${origin}/`] } });
  await portalWith(portalConfig(port, provider.url, { oidc: { post_logout_redirect: true } }));
  const visitor = new Visitor();
  expect(formIn(await visitor.reachHandOff(`${origin}/login?svc=cca`, "s12345")).fields.ticket).toBeDefined();
  expect(headingOf(await visitor.submit(await visitor.open(`${origin}/logout`), { logout: "yes" }))).toBe(
    "Choose a service",
  );
});

describeWith(["openssl"], "a provider that only a proxy can reach", () => {
  test("is reached by HTTPS_PROXY, by check too, unless NO_PROXY names it", async () => {
    const [port, pem] = [await freePort(), makeCertificate(["localhost"])];
    const issuer = `https://localhost:${await freePort()}`;
    const provider = await listening(https.createServer(pem, createProvider(issuer, [], {})));
    const proxy = await serve();
    proxy.server.on("connect", (_, client) => {
      client.write("HTTP/1.1 200 OK\r\n\r\n");
      client.pipe(net.connect(provider.port, "127.0.0.1").on("error", () => {})).pipe(client);
    });
    const file = tempFile(
      "portal.toml",
      stringify(portalConfig(port, issuer, { origin: `http://127.0.0.1:${port}`, service: [] })),
    );
    const env = { HTTPS_PROXY: proxy.url, HTTP_PROXY: proxy.url, NO_PROXY: "", NODE_EXTRA_CA_CERTS: pem.certFile };
    await launchCli(port, ["portal", "--config", file], { env });
    expect((await ask(`http://127.0.0.1:${port}/readyz`)).status).toBe(200);

    const check = async (more) =>
      (await cli(["check", "--live", "--config", file], { env: { ...env, ...more } })).stdout;
    expect(await check()).toContain(`ok: provider ${issuer}`);
    expect(await check({ NO_PROXY: "localhost" })).toContain("ECONNREFUSED");
    expect(await check({ NODE_EXTRA_CA_CERTS: "" })).toMatch(/self-signed.*NODE_EXTRA_CA_CERTS/);
    expect(await check({ HTTPS_PROXY: "not a URL" })).toContain("HTTPS_PROXY must be a URL");
  });
});
