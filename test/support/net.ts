import { randomInt } from "node:crypto";
import { once } from "node:events";
import http from "node:http";
import net from "node:net";
import { setTimeout as sleep } from "node:timers/promises";
import { defer } from "./cleanup.js";

// Below the kernel's own range, so that no outgoing connection takes one meanwhile; and a block for each worker.
const BLOCK = 500;
const first = 10_000 + (Number(process.env.VITEST_POOL_ID ?? 0) % 40) * BLOCK;
let next = randomInt(BLOCK);

/** The first of `count` free ports in a row. */
export async function freePort(count = 1) {
  for (let run = 0; ; ) {
    const offset = next++ % BLOCK;
    const server = net.createServer().listen(first + offset, "127.0.0.1");
    const free = await once(server, "listening").then(Boolean, () => false);
    await new Promise((resolve) => server.close(resolve));
    run = free ? (offset === 0 ? 1 : run + 1) : 0;
    if (run === count) return first + offset - count + 1;
  }
}

/** Listens on loopback, or on a Unix socket, until the test ends. */
export async function listening(server, where = 0) {
  const sockets = new Set();
  server.on("connection", (socket) => {
    sockets.add(socket);
    socket.on("error", () => {}).on("close", () => sockets.delete(socket));
  });
  await once(
    server.listen(typeof where === "string" ? where : { port: where, host: "127.0.0.1", backlog: 8192 }),
    "listening",
  );
  const stop = async () => {
    for (const socket of sockets) socket.destroy();
    await new Promise((resolve) => server.close(resolve));
  };
  defer(stop);
  const { port } = server.address();
  return { server, port, url: `http://127.0.0.1:${port}`, stop };
}

export const serve = (listener, where) => listening(http.createServer({ maxHeaderSize: 128 * 1024 }, listener), where);

/** A service that answers each request's head with exactly these bytes. */
export const serveRaw = (answer) =>
  listening(
    net.createServer((socket) =>
      socket.on("data", (data) => (typeof answer === "string" ? socket.write(answer, "latin1") : answer(socket, data))),
    ),
  );

export async function until(condition, what, ms = 20_000) {
  for (const deadline = Date.now() + ms; Date.now() < deadline; await sleep(25)) {
    const value = await condition();
    if (value) return value;
  }
  throw new Error(`gave up waiting for ${typeof what === "function" ? what() : what}`);
}

export const accepts = (port) =>
  new Promise((resolve) => {
    const socket = net.connect(port, "127.0.0.1", () => resolve(Boolean(socket.destroy())));
    socket.on("error", () => resolve(false));
  });

/** A bare connection. `received()` has one character for each byte. */
export function connect(port, bytes = "") {
  const socket = net.connect(port, "127.0.0.1");
  let text = "";
  socket.on("data", (data) => {
    text += data.toString("latin1");
  });
  socket.on("error", () => {}).write(bytes, "latin1");
  defer(() => socket.destroy());
  const closed = new Promise((resolve) => socket.on("close", () => resolve(text)));
  return { socket, closed, received: () => text };
}

/** Every name is loopback: the tests reach nothing else. */
export const lookup = (_name, options, done) =>
  options.all ? done(null, [{ address: "127.0.0.1", family: 4 }]) : done(null, "127.0.0.1", 4);
