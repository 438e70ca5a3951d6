import { once } from "node:events";
import { expect, test } from "vitest";
import { createHttpServer } from "../../../shared/http/server.js";
import { connect, listening } from "../../support/net.js";

test("a request whose client left while it waited for its turn is never started", async () => {
  const started = [];
  const server = createHttpServer({}, { headerTimeout: 5, idleTimeout: 5 }, (request, response) => {
    started.push(request.url);
    response.end();
  });
  // The listeners above have had their say by now, so this one sees whether the request had to wait.
  const left = [];
  server.on("request", (request) => {
    if (started.includes(request.url)) return;
    left.push(request.url);
    request.socket.destroy();
  });
  const { port } = await listening(server);
  const clients = [];
  while (clients.length < 40) {
    clients.push(connect(port));
    await once(server, "connection");
  }
  for (const [index, { socket }] of clients.entries()) socket.write(`GET /${index} HTTP/1.0\r\n\r\n`);
  await Promise.all(clients.map(({ closed }) => closed));
  expect(left.length).toBeGreaterThan(0);
  expect(started.filter((url) => left.includes(url))).toEqual([]);
});
