// The package as users get it.
import { cpSync, createReadStream, existsSync, readdirSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import { stringify } from "smol-toml";
import { beforeAll, expect, test } from "vitest";
import { ROOT, shipped, tempFile, tempFolder } from "../support/files.js";
import { describeWith } from "../support/needs.js";
import { freePort, serve } from "../support/net.js";
import { portalConfig, realProvider, recordingService, sidecarEnv } from "../support/parts.js";
import { launchServer, mustRun } from "../support/processes.js";
import { Visitor } from "../support/visitor.js";

const CONSUMER = `
import { newTicket, openTicket, sealTicket, type Ticket, TicketError } from "dp42ik/ticket";
const key = new Uint8Array(32);
const ticket: Ticket = newTicket({ serviceId: "cca", userId: "s1" });
const user: string = openTicket(sealTicket(ticket, { key }), { serviceId: "cca", keys: new Map([[0, key]]) }).userId;
try {
  // @ts-expect-error: the types are real, so a key as text is an error
  sealTicket(ticket, { key: "text" });
} catch (error) {
  console.log(user, error instanceof TicketError && error.code);
}`;

/** Serves the lock file's versions and no more, from npm's cache, where `npm ci` put them. */
async function lockFileRegistry() {
  const cache = (await mustRun("npm", ["config", "get", "cache"])).trim();
  const { packages } = JSON.parse(shipped("package-lock.json"));
  return serve(({ url, headers }, response) => {
    const [, ...digest] = /^\/-\/(..)(..)(\w+)\.tgz$/.exec(url) ?? [];
    if (digest.length > 0) {
      const tarball = createReadStream(join(cache, "_cacache/content-v2/sha512", ...digest));
      tarball.on("error", () => response.writeHead(404, "Run npm ci first").end()).pipe(response);
      return;
    }
    const name = decodeURIComponent(url.slice(1));
    const versions = Object.entries(packages)
      .filter(([path, entry]) => (entry.name ?? path.split("node_modules/").at(-1)) === name)
      .map(([, entry]) => {
        const digest = Buffer.from(entry.integrity.replace("sha512-", ""), "base64").toString("hex");
        const dist = { integrity: entry.integrity, tarball: `http://${headers.host}/-/${digest}.tgz` };
        return [entry.version, { ...entry, name, dist }];
      });
    response.writeHead(versions.length > 0 ? 200 : 404, {
      "content-type": "application/json",
      "cache-control": "no-store",
    });
    response.end(JSON.stringify({ name, "dist-tags": {}, versions: Object.fromEntries(versions) }));
  });
}

describeWith(["git"], "the package", () => {
  let clone;
  let npm;
  beforeAll(async () => {
    const env = {
      npm_config_registry: (await lockFileRegistry()).url,
      npm_config_cache: tempFolder(),
      npm_config_audit: "false",
      npm_config_update_notifier: "false",
    };
    npm = (cwd, ...args) => mustRun("npm", args, { cwd, env });
    clone = tempFolder();
    const files = (await mustRun("git", ["ls-files", "-co", "--exclude-standard"], { cwd: ROOT })).trim().split("\n");
    for (const file of files.filter((name) => existsSync(join(ROOT, name))))
      cpSync(join(ROOT, file), join(clone, file));
    const commit = [
      "-c",
      "user.name=test",
      "-c",
      "user.email=test@localhost",
      "-c",
      "commit.gpgsign=false",
      "commit",
      "-m",
      "test",
    ];
    for (const args of [["init"], ["add", "."], commit]) await mustRun("git", args, { cwd: clone });
    symlinkSync(join(ROOT, "node_modules"), join(clone, "node_modules"));
  });

  test.each([
    ["npm pack's tarball", async () => join(clone, (await npm(clone, "pack", "--silent")).trim())],
    ["a git URL", async () => `git+file://${clone}`],
  ])(
    "installed from %s, completes a sign-in and exports a typed dp42ik/ticket",
    { timeout: 240_000 },
    async (_, source) => {
      const cwd = tempFolder();
      tempFile("package.json", '{ "type": "module" }', cwd);
      await npm(cwd, "install", await source());
      expect(readdirSync(join(cwd, "node_modules/dp42ik")).sort()).toEqual(["README.md", "dist", "package.json"]);
      expect(readdirSync(join(cwd, "node_modules/dp42ik/dist")).sort()).toEqual(["cli", "portal", "shared", "sidecar"]);
      expect(["oidc-provider", "vitest", "tsx"].filter((name) => existsSync(join(cwd, "node_modules", name)))).toEqual(
        [],
      );

      const [portalPort, port, bin] = [await freePort(), await freePort(), join(cwd, "node_modules/.bin/dp42ik")];
      const PORTAL_URL = `http://sso.localhost:${portalPort}`;
      const env = sidecarEnv(port, { PORTAL_URL, UPSTREAM: (await recordingService()).url });
      const config = portalConfig(portalPort, (await realProvider(PORTAL_URL)).url, {
        service: [{ origin: env.DP42IK_ORIGIN }],
      });
      await launchServer(portalPort, bin, ["portal", "--config", tempFile("portal.toml", stringify(config))], { cwd });
      await launchServer(port, bin, ["sidecar"], { cwd, env });
      expect((await new Visitor().signIn(`${env.DP42IK_ORIGIN}/x`, "s12345")).text).toBe("s12345 at /x");

      tempFile("consumer.ts", CONSUMER, cwd);
      await mustRun(join(ROOT, "node_modules/.bin/tsc"), ["--strict", "--module", "nodenext", "consumer.ts"], { cwd });
      expect(await mustRun(process.execPath, ["consumer.js"], { cwd })).toBe("s1 ticket_bad_field\n");
    },
  );
});
