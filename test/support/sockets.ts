import { WebSocket, WebSocketServer } from "ws";
import { defer } from "./cleanup.js";
import { lookup, serve } from "./net.js";

/** Echoes WebSocket messages, holds /events open as an event stream, and answers the rest with the user. */
export async function streamingService(where) {
  const handshakes = [];
  const service = await serve((request, response) => {
    if (request.url === "/events") response.writeHead(200, { "content-type": "text/event-stream" }).flushHeaders();
    else response.end(`${request.headers["x-remote-user"]} at ${request.url}`);
  }, where);
  const sockets = new WebSocketServer({
    server: service.server,
    handleProtocols: (offered) => [...offered].at(-1),
    perMessageDeflate: false,
  });
  sockets.on("connection", (socket, request) => {
    handshakes.push(request);
    socket.on("error", () => {}).on("message", (data, binary) => socket.send(data, { binary }));
  });
  return { ...service, handshakes, sockets };
}

/** Gives the open socket, or the status that refused it. */
export function openSocket(url, headers, { protocols, ...options } = {}) {
  const socket = new WebSocket(String(url).replace("http", "ws"), protocols, { headers, lookup, ...options });
  socket.closed = new Promise((resolve) => socket.on("close", resolve));
  defer(() => socket.terminate());
  return new Promise((resolve, reject) => {
    socket.on("open", () => resolve(socket)).on("error", reject);
    socket.on("unexpected-response", (_, response) => resolve(response.resume().statusCode));
  });
}

export function echo(socket, message) {
  socket.send(message);
  return new Promise((resolve) => socket.once("message", resolve));
}
