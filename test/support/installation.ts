// A school as an operator sets one up: `init` and `service add` write the settings, and nothing else is set unless asked.
import { appendFileSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { variablesWith } from "../../cli/variables.js";
import { makeCertificate, tempFile, tempFolder } from "./files.js";
import { freePort } from "./net.js";
import { CLIENT_SECRET, portalFrom, realProvider, sidecarFrom } from "./parts.js";
import { BIN, mustRun } from "./processes.js";

export async function installation({ domain = "school.example", accounts, clients } = {}) {
  const [cwd, port] = [tempFolder(), await freePort()];
  const [origin, file] = [`http://sso.localhost:${port}`, join(cwd, "portal.toml")];
  const provider = await realProvider(origin, { accounts, clients });
  const command = (...args) => mustRun(process.execPath, [BIN, ...args], { cwd });
  const about = `--origin ${origin} --issuer ${provider.url} --client-id portal --domain ${domain}`.split(" ");
  await command(
    "init",
    ...about,
    "--listen",
    `127.0.0.1:${port}`,
    "--client-secret-file",
    tempFile("s", CLIENT_SECRET),
  );
  const editConfig = (edit) => writeFileSync(file, edit(readFileSync(file, "utf8")));
  editConfig((text) => `shutdown_timeout = 1\n${text}`);
  const portal = Object.assign(await portalFrom(file), { origin, file });

  /** Runs `service add`, adds `lines` to the env file, and starts the sidecar. */
  async function addService(id, upstream, { flags = [], lines = "", https = false, port: chosen } = {}) {
    const own = chosen ?? (await freePort());
    const at = `${https ? "https" : "http"}://${id}.localhost:${own}`;
    const tls = https && makeCertificate([`${id}.localhost`]);
    const where = ["--origin", at, "--upstream", upstream, "--listen", `127.0.0.1:${own}`];
    const served = tls ? ["--tls-cert-file", tls.certFile, "--tls-key-file", tls.keyFile] : [];
    const printed = await command("service", "add", id, ...where, ...served, ...flags);
    const envFile = join(cwd, `${id}.env`);
    appendFileSync(envFile, `DP42IK_SHUTDOWN_TIMEOUT=1s\n${lines}\n`);
    portal.reload();
    return Object.assign(await sidecarFrom(variablesWith(envFile)), { printed, envFile, tls });
  }
  return { cwd, provider, portal, command, editConfig, addService };
}
