import http from "node:http";
import https from "node:https";
import { describe } from "../shared/log.js";
import { CommandFailure } from "./failure.js";
import { loadSettings } from "./load-settings.js";

export async function runHealth({ config }: { config?: string }): Promise<void> {
  const { side, settings } = loadSettings(config);
  const { listen, certificate } = settings.serving;
  const path = side === "sidecar" ? `${settings.consumePath}/healthz` : "/healthz";
  const host =
    listen.host === undefined || listen.host === "0.0.0.0" ? "127.0.0.1" : listen.host.replace(/^::$/, "::1");
  // The certificate is for the public name, not for this address, and nothing secret is sent.
  const options = {
    host,
    port: listen.port,
    path,
    agent: false,
    rejectUnauthorized: false,
    signal: AbortSignal.timeout(3000),
  };
  const outcome = await new Promise<number | string | undefined>((resolve) => {
    (certificate ? https : http)
      .get(options, (response) => resolve(response.resume().statusCode))
      .on("error", (error) => resolve(describe(error)));
  });
  if (outcome !== 200) throw new CommandFailure(`the ${side} on ${host}:${listen.port} is not healthy: ${outcome}`);
  console.log("ok");
}
