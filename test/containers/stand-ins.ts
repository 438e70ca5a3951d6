// Runs inside a container, as the provider or as the service.
import { readFileSync } from "node:fs";
import http from "node:http";
import https from "node:https";
import { createProvider, DEMO_ACCOUNTS } from "../../deploy/demo/provider.js";

process.on("SIGTERM", () => process.exit(0));
const ready = () => console.log("ready");

if (process.argv[2] === "provider") {
  const client = { client_id: "portal", client_secret: "the-client-secret", redirect_uris: ["https://sso.test/auth"] };
  const pem = { cert: readFileSync("/tls/cert.pem"), key: readFileSync("/tls/key.pem") };
  https.createServer(pem, createProvider("https://provider.test:9443", [client], DEMO_ACCOUNTS)).listen(9443, ready);
} else {
  http
    .createServer(({ headers, url }, response) => response.end(`${headers["x-remote-user"]} at ${url}`))
    .listen(8000, ready);
}
