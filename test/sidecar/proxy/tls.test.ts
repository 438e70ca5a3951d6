import { writeFileSync } from "node:fs";
import https from "node:https";
import { join } from "node:path";
import { beforeAll, expect, test } from "vitest";
import { makeCertificate, tempFolder } from "../../support/files.js";
import { describeWith } from "../../support/needs.js";
import { connect, listening } from "../../support/net.js";
import { portalFor, recordingService, sidecarWith } from "../../support/parts.js";
import { echo, openSocket, streamingService } from "../../support/sockets.js";
import { ask } from "../../support/visitor.js";

test("the service can be on a Unix socket", async () => {
  const path = join(tempFolder(), "service.sock");
  await recordingService(path);
  const sidecar = await sidecarWith({ UPSTREAM: `unix:${path}` });
  expect((await sidecar.get("/x", { cookie: await sidecar.cookieFor() })).text).toBe("s12345 at /x");
  expect((await sidecar.get("/dp42ik/readyz")).status).toBe(200);
});

describeWith(["openssl"], "serving HTTPS", () => {
  const reaches = (url, ca) =>
    ask(url, { ca }).then(
      ({ status }) => status,
      ({ code }) => code,
    );

  test("the sidecar picks up a renewed certificate by itself, and open sockets go on", async () => {
    const folder = tempFolder();
    const first = makeCertificate(["cca.localhost"], folder);
    const service = await streamingService();
    const sidecar = await sidecarWith({
      UPSTREAM: service.url,
      PUBLIC_PATHS: "/",
      TLS_CERT_FILE: first.certFile,
      TLS_KEY_FILE: first.keyFile,
    });
    const url = `https://cca.localhost:${sidecar.port}/`;
    const socket = await openSocket(url, {}, { ca: first.cert });
    const second = makeCertificate(["cca.localhost"], folder);
    await expect.poll(() => reaches(url, second.cert), { interval: 200 }).toBe(200);
    expect(String(await echo(socket, "hi"))).toBe("hi");
  });

  test("a client that is silent, stops in the handshake, leaves or speaks plain HTTP is dropped", async () => {
    const { cert, certFile, keyFile } = makeCertificate(["cca.localhost"]);
    const { port } = await sidecarWith({ HEADER_TIMEOUT: "1s", TLS_CERT_FILE: certFile, TLS_KEY_FILE: keyFile });
    const clients = ["", "\x16\x03\x01", "", "GET / HTTP/1.1\r\n\r\n"].map((bytes) => connect(port, bytes));
    clients[2].socket.end();
    for (const { closed } of clients) expect(await closed).not.toContain("HTTP");
    expect(await reaches(`https://cca.localhost:${port}/dp42ik/healthz`, cert)).toBe(200);
  });

  test("the portal keeps its certificate while a renewal is half done", async () => {
    const [first, second] = [makeCertificate(["sso.localhost"]), makeCertificate(["sso.localhost"])];
    const portal = await portalFor("https://cca.localhost", {
      tls_cert_file: first.certFile,
      tls_key_file: first.keyFile,
    });
    const url = `https://sso.localhost:${portal.port}/healthz`;
    writeFileSync(first.certFile, second.cert);
    portal.reload();
    expect(portal.logs.map(({ msg }) => msg)).toContain("certificate not renewed; keeping the last good one");
    expect(await reaches(url, first.cert)).toBe(200);
    writeFileSync(first.keyFile, second.key);
    portal.reload();
    expect(await reaches(url, second.cert)).toBe(200);
  });
});

describeWith(["openssl"], "a service on HTTPS", () => {
  let certificate;
  let port;
  beforeAll(async () => {
    certificate = makeCertificate(["inner.localhost", "cca.localhost"]);
    ({ port } = await listening(
      https.createServer(certificate, (request, response) => response.end(request.socket.servername)),
    ));
  });

  test.each([
    ["its CA and name", true, "inner.localhost", 200],
    ["an unknown CA", false, "inner.localhost", 502],
    ["another name", true, "other.localhost", 502],
    ["only the public Host matching", true, undefined, 502],
  ])("with %s", async (_, trusted, name, status) => {
    const variables = {
      UPSTREAM_CA_FILE: trusted && certificate.certFile,
      UPSTREAM_SERVER_NAME: name,
      PUBLIC_PATHS: "/",
    };
    const sidecar = await sidecarWith({ UPSTREAM: `https://127.0.0.1:${port}`, ...variables });
    const answer = await sidecar.get("/");
    expect([answer.status, (await sidecar.get("/dp42ik/readyz")).status]).toEqual([status, status === 200 ? 200 : 503]);
    if (status === 200) expect(answer.text).toBe(name);
  });
});
