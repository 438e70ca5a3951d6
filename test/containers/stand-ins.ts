// Runs inside a container, as the provider or as a version of paospace.
import { readFileSync } from "node:fs";
import https from "node:https";
import { createProvider } from "../../deploy/demo/provider.js";
import { ACCOUNTS, createPaospace } from "../paospace/stand-in.js";

process.on("SIGTERM", () => process.exit(0));
const ready = () => console.log("ready");

if (process.argv[2] === "provider") {
  const client = {
    client_id: "portal",
    client_secret: "the-client-secret",
    redirect_uris: ["https://sso.test/auth", "https://sso.test:8080/auth"],
  };
  const pem = { cert: readFileSync("/tls/cert.pem"), key: readFileSync("/tls/key.pem") };
  https.createServer(pem, createProvider("https://provider.test:9443", [client], ACCOUNTS)).listen(9443, ready);
} else {
  (await createPaospace(process.argv[2], readFileSync("/app/cca.scfgs", "utf8"))).listen(8000, ready);
}
