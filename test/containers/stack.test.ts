// Provider, portal, two sidecar replicas, Redis and a service, as containers of the shipped Dockerfile.
import { join } from "node:path";
import { stringify } from "smol-toml";
import { GenericContainer, Network, Wait } from "testcontainers";
import { beforeAll, expect, test } from "vitest";
import { PUPIL_DOMAIN } from "../paospace/stand-in.js";
import { defer } from "../support/cleanup.js";
import { tempFile } from "../support/files.js";
import { describeUnless } from "../support/needs.js";
import { KEY, keyOf, portalConfig, sidecarEnv } from "../support/parts.js";
import { mustRun } from "../support/processes.js";
import { headingOf } from "../support/visitor.js";
import { buildImage, DOCKER_MISSING, IMAGE, REDIS_IMAGE, visitorOf, workFolder } from "./engine.js";

const ORIGIN = "https://cca.test";
const [WHO, PUPIL] = [`${ORIGIN}/student/api/user_info`, '{"id":10001}'];

describeUnless(DOCKER_MISSING, "the image", { timeout: 120_000 }, () => {
  const ports = {};
  let work;
  let inner;
  let portal;
  let service;
  let replicas;

  async function start(container, network, ready) {
    const started = await container.withNetwork(network).withWaitStrategy(Wait.forLogMessage(ready)).start();
    defer(() => started.stop());
    return started;
  }
  const mounted = (...names) =>
    names.map(([source, target]) => ({ source: join(work.folder, source), target, mode: "ro" }));
  const standIn = (role) =>
    new GenericContainer(IMAGE)
      .withEntrypoint(["node", "/stand-ins.mjs"])
      .withCommand([role])
      .withBindMounts(mounted(["tls", "/tls"], ["stand-ins.mjs", "/stand-ins.mjs"], ["cca.scfgs", "/app/cca.scfgs"]));
  function sidecar(more) {
    const own = {
      ORIGIN,
      PORTAL_URL: "https://sso.test",
      LISTEN: "",
      UPSTREAM: "http://service:8000",
      REDIS_URL: "redis://redis",
      REQUIRE_STATE: "true",
      RELAY_TICKET: "true",
    };
    const env = sidecarEnv(0, { ...own, TLS_CERT_FILE: "/tls/cert.pem", TLS_KEY_FILE: "/tls/key.pem", ...more });
    const container = new GenericContainer(IMAGE).withCommand(["sidecar"]).withEnvironment(env).withExposedPorts(8192);
    return start(container.withBindMounts(mounted(["tls", "/tls"])), inner, /caught up/);
  }
  const useReplica = (replica) => Object.assign(ports, { "cca.test": replica.getMappedPort(8192) });
  async function signedIn(replica) {
    useReplica(replica);
    const visitor = visitorOf(ports, work.cert);
    return { visitor, page: await visitor.signIn(`${WHO}?a=1`, "s10001") };
  }
  const logsOf = (container) => mustRun("docker", ["logs", container.getId()]);
  const inspect = async (container, format) =>
    (await mustRun("docker", ["inspect", "-f", format, container.getId()])).trim();

  beforeAll(async () => {
    await buildImage();
    work = workFolder();
    tempFile("cca.scfgs", `service_id cca\nkey_id 0\nkey_b64 ${KEY}\n`, work.folder);
    const outer = await new Network().start();
    inner = await new Network().start();
    defer(() => Promise.all([outer.stop(), inner.stop()]));

    const tls = { tls_cert_file: "/tls/cert.pem", tls_key_file: "/tls/key.pem" };
    const config = portalConfig(0, "https://provider.test:9443", {
      ...tls,
      listen: ":8080",
      origin: "https://sso.test",
      oidc: { allowed_email_domains: [PUPIL_DOMAIN] },
      service: [{ origin: ORIGIN }],
    });
    tempFile("portal.toml", stringify(config), work.folder);
    const provider = await start(
      standIn("provider").withNetworkAliases("provider.test").withExposedPorts(9443),
      outer,
      /ready/,
    );
    const container = new GenericContainer(IMAGE)
      .withCommand(["portal", "--config", "portal.toml"])
      .withEnvironment({ NODE_EXTRA_CA_CERTS: "/tls/cert.pem" })
      .withBindMounts(mounted(["tls", "/tls"], ["portal.toml", "/etc/dp42ik/portal.toml"]));
    portal = await start(container.withExposedPorts(8080), outer, /listening/);
    Object.assign(ports, { "provider.test": provider.getMappedPort(9443), "sso.test": portal.getMappedPort(8080) });

    await start(
      new GenericContainer(REDIS_IMAGE)
        .withCommand(["redis-server", "--protected-mode", "no", "--save", ""])
        .withNetworkAliases("redis"),
      inner,
      /Ready to accept/,
    );
    service = await start(standIn("B").withNetworkAliases("service"), inner, /ready/);
    replicas = [await sidecar(), await sidecar()];
  }, 600_000);

  test("a sign-in over HTTPS brings the user to the service", async () => {
    expect((await signedIn(replicas[0])).page.text).toBe(PUPIL);
    const [, ticketId] = /"ticket_id":"(\w+)".*ticket issued/.exec(await logsOf(portal));
    expect(await logsOf(replicas[0])).toContain(ticketId);
  });

  test("it runs Node 24, not as root, without the provider's code, and reports its health", async () => {
    const facts =
      "console.log(process.versions.node, process.getuid(), fs.existsSync('/opt/dp42ik/node_modules/oidc-provider'))";
    expect((await portal.exec(["node", "-e", facts])).stdout).toMatch(/^24\.\S+ 1000 false/);
    const health = () =>
      Promise.all([portal, replicas[0]].map((container) => inspect(container, "{{.State.Health.Status}}")));
    await expect.poll(health, { timeout: 60_000, interval: 500 }).toEqual(["healthy", "healthy"]);
  });

  test("the service can be reached from its sidecar's network alone", async () => {
    const address = service.getIpAddress(inner.getName());
    const probe = `net.connect({ host: "${address}", port: 8000, timeout: 2000 }, () => process.exit(0)).on("timeout", () => process.exit(7)).on("error", () => process.exit(7))`;
    const exits = await Promise.all(
      [replicas[0], portal].map(async (from) => (await from.exec(["node", "-e", probe])).exitCode),
    );
    expect([exits, await mustRun("docker", ["port", service.getId()])]).toEqual([[0, 7], ""]);
  });

  test("a sign-out is seen by the other replica", async () => {
    const { visitor } = await signedIn(replicas[0]);
    const headers = { cookie: visitor.cookieHeader(ORIGIN) };
    useReplica(replicas[1]);
    expect((await visitor.ask(`${ORIGIN}/dp42ik/logout`, { method: "POST" })).status).toBe(200);
    useReplica(replicas[0]);
    await expect.poll(async () => (await visitor.ask(ORIGIN, { headers })).status).toBe(401);
  });

  test("traffic recovers when the service has been restarted", async () => {
    const { visitor } = await signedIn(replicas[0]);
    await mustRun("docker", ["stop", service.getId()]);
    expect([502, 504]).toContain((await visitor.ask(ORIGIN)).status);
    await mustRun("docker", ["start", service.getId()]);
    await expect
      .poll(async () => (await signedIn(replicas[0])).page.text, { timeout: 30_000, interval: 200 })
      .toBe(PUPIL);
  });

  test("a replica with a wrong key refuses, and its log says why", async () => {
    const wrong = await sidecar({ KEY: keyOf(9) });
    expect(headingOf((await signedIn(wrong)).page)).toBe("We could not sign you in");
    expect(await logsOf(wrong)).toMatch(/"reason":"ticket_bad_seal","detail":"the ticket was sealed with another key/);
  });

  test("a replica exits 0 on SIGTERM, and the session goes on at the other", async () => {
    const { visitor } = await signedIn(replicas[0]);
    await mustRun("docker", ["stop", replicas[0].getId()]);
    expect(await inspect(replicas[0], "{{.State.ExitCode}}")).toBe("0");
    useReplica(replicas[1]);
    expect((await visitor.ask(WHO)).text).toBe(PUPIL);
  });
});
