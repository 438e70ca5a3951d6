// The provider or the service of the rush, in a process of its own. Arguments: port, and for the provider, the portal.
import { createProvider } from "../../deploy/demo/provider.js";
import { serve } from "../support/net.js";
import { CLIENT_SECRET } from "../support/parts.js";
import { streamingService } from "../support/sockets.js";

const [port, portal, people] = process.argv.slice(2);

if (portal) {
  const accounts = Array.from({ length: Number(people) }, (_, index) => [
    `s${index}`,
    { email: `s${index}@school.example` },
  ]);
  const client = { client_id: "portal", client_secret: CLIENT_SECRET, redirect_uris: [`${portal}/auth`] };
  await serve(createProvider(`http://127.0.0.1:${port}`, [client], Object.fromEntries(accounts)), Number(port));
} else {
  // As paospace pushes its counts: to everyone at once.
  const { sockets } = await streamingService(Number(port));
  setInterval(() => {
    for (const socket of sockets.clients) socket.ping("seats left: 7");
  }, 5000);
}
