// A name whose IPv4 address takes a second to connect, and whose IPv6 address is dead.
import dns from "node:dns";
import { expect, test, vi } from "vitest";
import { fetchProvider } from "../../../portal/provider/requests.js";
import { closeRedis, connectRedis } from "../../../sidecar/session/stores/redis-commands.js";
import { defer } from "../../support/cleanup.js";
import { describeWith } from "../../support/needs.js";
import { connect, freePort, serve } from "../../support/net.js";
import { sidecarWith } from "../../support/parts.js";
import { launchServer } from "../../support/processes.js";
import { redisServer } from "../../support/redis.js";

/** While a listener is stopped and its queue is full, the kernel drops a new connection, which tries again in a second. */
async function slowWayTo(target) {
  const port = await freePort();
  const forward = `net.createServer((c) => c.on("error", () => {}).pipe(net.connect(${target}, "127.0.0.1").on("error", () => {})).pipe(c))
    .listen({ port: ${port}, host: "127.0.0.1", backlog: 1 })`;
  const { child } = await launchServer(port, process.execPath, ["-e", forward]);
  child.kill("SIGSTOP");
  for (let count = 0; count < 3; count++) connect(port);
  const { lookup } = dns;
  const spy = vi.spyOn(dns, "lookup").mockImplementation((name, options, done) => {
    if (name !== "slow.localhost") return lookup(name, options, done);
    setTimeout(() => child.kill("SIGCONT"), 600);
    return setImmediate(done, null, [
      { address: "127.0.0.1", family: 4 },
      { address: "::1", family: 6 },
    ]);
  });
  defer(() => [spy.mockRestore(), child.kill("SIGCONT")]);
  return `slow.localhost:${port}`;
}

const answering = async () => (await serve((_, response) => response.end("there"))).port;

test("the provider is waited for", async () => {
  expect(await (await fetchProvider(`http://${await slowWayTo(await answering())}/`)).text()).toBe("there");
});

test("the service is waited for", async () => {
  const sidecar = await sidecarWith({ UPSTREAM: `http://${await slowWayTo(await answering())}`, PUBLIC_PATHS: "/" });
  expect((await sidecar.get("/")).text).toBe("there");
});

describeWith(["redis-server"], "Redis", () => {
  test("is waited for", async () => {
    const { port } = new URL((await redisServer()).url);
    const redis = await connectRedis(`redis://:hunter2@${await slowWayTo(port)}`);
    defer(() => closeRedis(redis));
    expect(await redis.ping()).toBe("PONG");
  });
});
