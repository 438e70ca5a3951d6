import { CommandFailure } from "./failure.js";
import { checkPortalSide, checkSidecarSide } from "./live-checks.js";
import { loadSettings } from "./load-settings.js";

export async function runCheck({ config, live }: { config?: string; live?: boolean }): Promise<void> {
  const { side, settings } = loadSettings(config);
  if (side === "portal") {
    console.log(
      `ok: the portal's settings are valid; services: ${[...settings.services.keys()].join(", ") || "none yet"}`,
    );
    for (const { serviceId, hasSidecar } of settings.services.values()) {
      if (!hasSidecar)
        console.log(
          `note: if ${serviceId} has a sidecar, sidecar = true in its [[service]] saves a press of Continue for those who begin at the portal`,
        );
    }
  } else {
    console.log(`ok: the settings of the sidecar of ${settings.serviceId} are valid`);
    for (const warning of settings.warnings) console.log(`warning: ${warning}`);
  }
  if (!live) return;

  const findings = await Promise.all(side === "portal" ? checkPortalSide(settings) : checkSidecarSide(settings));
  for (const { subject, problems } of findings) {
    console.log(problems.map((problem) => `FAILED: ${subject}: ${problem}`).join("\n") || `ok: ${subject}`);
  }
  const count = findings.flatMap(({ problems }) => problems).length;
  if (count > 0) throw new CommandFailure(`${count} ${count === 1 ? "problem" : "problems"} would break a sign-in`);
}
