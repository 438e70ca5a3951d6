import { setTimeout as sleep } from "node:timers/promises";
import { Discovery } from "../../portal/provider/discovery.js";
import type { PortalSettings } from "../../portal/settings/config-file.js";
import { systemClock } from "../../shared/clock.js";
import { examine, type Finding } from "../../shared/findings.js";
import { arrayOf, duration, matching } from "../../shared/settings/parsers.js";
import { fingerprintOf, tryOwnParts } from "../../sidecar/check/report.js";
import { Upstream } from "../../sidecar/proxy/connections.js";
import type { SidecarSettings } from "../../sidecar/settings/variables.js";
import { CommandFailure } from "../failure.js";
import { openFlags } from "../flags.js";
import { loadSettings } from "../load-settings.js";
import { compareWithFile, compareWithSidecar } from "./portal.js";
import { checkSidecar } from "./sidecar.js";

export async function runCheck(options: { config?: string; live?: boolean }): Promise<void> {
  const flags = openFlags(options);
  for (const name of ["wait", "path"]) if (flags.has(name) && !options.live) flags.problem(name, "goes with --live");
  const wait = flags.optional("wait", duration(0, 3600)) ?? 0;
  const paths = flags.optional("path", arrayOf(matching(/^\/[!-~]{0,200}$/, "a path such as /api/"))) ?? [];
  flags.finish({}, []);

  const { side, settings } = loadSettings(options.config);
  if (side === "portal") {
    console.log(
      `ok: the portal's settings are valid; services: ${[...settings.services.keys()].join(", ") || "none yet"}`,
    );
    for (const { serviceId, hasSidecar } of settings.services.values()) {
      const saving = "sidecar = true in its [[service]] saves a press of Continue for those who begin at the portal";
      if (!hasSidecar) console.log(`note: if ${serviceId} has a sidecar, ${saving}`);
    }
  } else {
    console.log(`ok: the settings of the sidecar of ${settings.serviceId} are valid`);
    for (const warning of settings.warnings) console.log(`warning: ${warning}`);
  }
  if (!options.live) return;

  const look = (): Promise<Finding[]> =>
    side === "portal" ? fromPortal(settings, paths) : fromSidecar(settings, paths);
  const deadline = performance.now() + wait * 1000;
  let findings = await look();
  while (findings.some(({ problems }) => problems.length > 0) && performance.now() < deadline)
    findings = await sleep(500).then(look);

  for (const { subject, problems, untried } of findings) {
    const lines = [
      ...problems.map((one) => `FAILED: ${subject}: ${one}`),
      ...untried.map((one) => `not tried: ${subject}: ${one}`),
    ];
    console.log(lines.join("\n") || `ok: ${subject}`);
  }
  const count = findings.flatMap(({ problems }) => problems).length;
  if (count > 0)
    throw new CommandFailure(
      `${count} ${count === 1 ? "problem" : "problems"} would break a sign-in or let one be skipped`,
    );
}

async function fromPortal(settings: PortalSettings, paths: string[]): Promise<Finding[]> {
  const { oidc, baseUrl: portalUrl, services } = settings;
  const provider = examine(`provider ${oidc.issuer}`, () => new Discovery(oidc, systemClock, String).live());
  const portal = examine(`portal ${portalUrl}`, (finding) => compareWithFile(settings, finding));
  const sidecars = await Promise.all(
    [...services.values()].map((service) => checkSidecar({ ...service, portalUrl, clockSkew: 30 }, paths)),
  );
  const registration = {
    subject: "the registration at the provider",
    problems: [],
    untried: ["the client secret and the redirect URI; a sign-in shows those"],
  };
  return [await provider, registration, await portal, ...sidecars.flatMap(({ parts = [], own }) => [...own, ...parts])];
}

async function fromSidecar(settings: SidecarSettings, paths: string[]): Promise<Finding[]> {
  const { portalUrl, keys, keyId, upstream } = settings;
  let share: readonly string[] | undefined;
  const portal = await examine(
    `portal ${portalUrl}`,
    async (finding) => (share = await compareWithSidecar(settings, finding)),
  );
  const service =
    upstream &&
    (await examine("the service behind the sidecar", async ({ problems }) => {
      const fault = await new Upstream(upstream).probe();
      if (fault) problems.push(`the service is down (${fault}); start it, or check DP42IK_UPSTREAM`);
    }));
  const expected = { ...settings, key: keys.get(keyId) as Uint8Array, share, fingerprint: fingerprintOf(settings) };
  const { parts = (await tryOwnParts(settings)).findings, own } = await checkSidecar(expected, paths);
  return [portal, ...(service ? [service] : []), ...parts, ...own];
}
