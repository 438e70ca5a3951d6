// A WebSocket after the service's 101: bytes both ways, with no look at the frames.
import type { ServerResponse } from "node:http";
import type { Socket } from "node:net";

export function openTunnel(response: ServerResponse, headers: readonly string[], service: Socket): void {
  const client = response.socket as Socket;
  response.statusCode = 101;
  response.detachSocket(client);
  let head = "HTTP/1.1 101 Switching Protocols\r\nUpgrade: websocket\r\nConnection: Upgrade\r\n";
  for (let at = 0; at < headers.length; at += 2) head += `${headers[at]}: ${headers[at + 1]}\r\n`;
  client.write(`${head}\r\n`, "latin1");

  service.on("error", () => service.destroy());
  // When either side has finished, the other gets what was on its way, and is then closed without being waited for.
  client.once("end", () => service.destroySoon());
  service.once("close", () => client.destroySoon());
  client.once("close", () => {
    service.destroy();
    response.emit("close");
  });
  client.pipe(service).pipe(client);
}
