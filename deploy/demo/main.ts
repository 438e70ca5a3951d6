// `npm start`: a provider, the portal, and two services behind two sidecars, all on loopback.
import { readFileSync } from "node:fs";
import { createServer, type RequestListener } from "node:http";
import { fileURLToPath } from "node:url";
import { loadPortalSettings } from "../../portal/settings/config-file.js";
import { startPortal } from "../../portal/start.js";
import { listenOn, type Running, StartError } from "../../shared/http/listen.js";
import { createLog } from "../../shared/log.js";
import { generateKey } from "../../shared/ticket/keys.js";
import { readSidecarSettings } from "../../sidecar/settings/variables.js";
import { startSidecar } from "../../sidecar/start.js";
import { createProvider, DEMO_ACCOUNTS, PASSWORD } from "./provider.js";
import { createService } from "./service.js";

const first = Number(process.env.DEMO_PORT || 4200);
if (!Number.isInteger(first) || first < 1 || first > 65532) fail("DEMO_PORT must be a port from 1 to 65532");

const ports = { PORTAL: first, COURSES: first + 1, LIBRARY: first + 2, PROVIDER: first + 3 };
const secrets = {
  COOKIE_SECRET: generateKey(),
  CLIENT_SECRET: generateKey(),
  COURSES_KEY: generateKey(),
  LIBRARY_KEY: generateKey(),
};
const configFile = fileURLToPath(new URL("portal.toml", import.meta.url));
const config = readFileSync(configFile, "utf8").replace(
  /([A-Z]+)_PORT/g,
  (_, name: keyof typeof ports) => `${ports[name]}`,
);
const settings = loadPortalSettings(configFile, secrets, config);
const services = [...settings.services.values()];
const running: Running[] = [];

try {
  const client = { client_id: "portal", client_secret: secrets.CLIENT_SECRET, redirect_uris: [settings.redirectUri] };
  await serveOn(ports.PROVIDER, createProvider(settings.oidc.issuer, [client], DEMO_ACCOUNTS));
  running.push(await startPortal(settings, () => settings, createLog("portal", "warn")));
  for (const { serviceId, displayName, origin, key } of services) {
    const other = services.find((service) => service.serviceId !== serviceId);
    const upstreamPort = await serveOn(0, createService(displayName, other?.displayName ?? "", `${other?.origin}/`));
    const sidecar = readSidecarSettings({
      DP42IK_UPSTREAM: `http://127.0.0.1:${upstreamPort}`,
      DP42IK_KEY: Buffer.from(key).toString("base64"),
      DP42IK_SERVICE_ID: serviceId,
      DP42IK_ORIGIN: origin,
      DP42IK_PORTAL_URL: settings.baseUrl,
      DP42IK_REQUIRE_STATE: "true",
      DP42IK_LISTEN: `127.0.0.1:${new URL(origin).port}`,
      DP42IK_RULES_FILE: fileURLToPath(new URL("rules.toml", import.meta.url)),
      DP42IK_SITE_NAME: settings.site.name,
      DP42IK_SHUTDOWN_TIMEOUT: "1s",
    });
    running.push(await startSidecar(sidecar, createLog(`sidecar ${serviceId}`, "warn")));
  }
} catch (error) {
  if (!(error instanceof StartError)) throw error;
  fail(`${error.message}.\nThe demo needs four ports in a row from ${first}. To move it: DEMO_PORT=5200 npm start`);
}

for (const signal of ["SIGINT", "SIGTERM"]) {
  process.on(signal, async () => {
    await Promise.all(running.splice(0).map((program) => program.stop()));
    process.exit(0);
  });
}

console.log(`
dp42ik demo. Open ${services[0]?.origin}/

  Accounts   ${Object.keys(DEMO_ACCOUNTS).join(", ")} (who is refused)
  Password   ${PASSWORD}
  Also       ${services[1]?.origin}/ and the portal, ${settings.baseUrl}/

Ctrl-C stops it.`);

function serveOn(port: number, listener: RequestListener): Promise<number> {
  return listenOn(createServer(listener), { host: "127.0.0.1", port });
}

function fail(message: string): never {
  console.error(`dp42ik demo: ${message}`);
  process.exit(1);
}
