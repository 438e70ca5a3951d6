// What `check --live` asks of the running portal.
import type { PortalReport } from "../../portal/report.js";
import type { PortalSettings } from "../../portal/settings/config-file.js";
import { keyringOf } from "../../portal/settings/registry.js";
import type { Finding } from "../../shared/findings.js";
import { fingerprint } from "../../shared/settings/fingerprint.js";
import type { Keyring } from "../../shared/ticket/keys.js";
import { Sealer } from "../../shared/ticket/sealer.js";
import type { SidecarSettings } from "../../sidecar/settings/variables.js";
import { ask, compareClocks, fieldsOf } from "./ask.js";

export async function compareWithFile(settings: PortalSettings, { problems, untried }: Finding): Promise<void> {
  const [service] = settings.services.values();
  if (!service) return void untried.push("whether it runs with this file, which has no service yet");
  const { status, facts } = await reportFrom(settings.baseUrl, keyringOf(service));
  if (status === 404)
    untried.push("whether it runs with this file: it is an earlier release, or origin leads elsewhere");
  else if (status !== 200 && status !== 400)
    problems.push(`/check answered ${status}; check origin, and whatever is in front of it`);
  else if (facts?.fingerprint !== fingerprint(settings))
    problems.push(
      "it is running with other settings than this file's; restart it (under systemd, a reload cannot see the change)",
    );
}

/** Gives what the portal shares with the service, if it says. */
export async function compareWithSidecar(
  settings: SidecarSettings,
  finding: Finding,
): Promise<readonly string[] | undefined> {
  const { portalUrl, serviceId, requireState, origin, consumePath, clockSkew } = settings;
  const { problems, untried } = finding;
  const login = `${portalUrl}/login?svc=${encodeURIComponent(serviceId)}&state=`;
  const answer = await ask(`${login}check`);
  compareClocks(Date.parse(answer.headers.get("date") ?? "") / 1000, clockSkew, finding);
  if (answer.status === 400)
    return void problems.push(`its registry has no service ID "${serviceId}"; check DP42IK_SERVICE_ID`);
  if (answer.status === 503) problems.push("it cannot use the provider; its log says why");
  else if (![302, 303].includes(answer.status))
    return void problems.push(`/login answered ${answer.status}; check DP42IK_PORTAL_URL`);
  // A portal that echoes the state looks at it, and refuses one that it could not echo.
  else if (requireState && (await ask(`${login}%0A`)).status !== 400)
    problems.push(
      "it echoes no state, as the Go portal does not, so DP42IK_REQUIRE_STATE lets nobody in; turn that off",
    );

  const { status, keyId, facts } = await reportFrom(portalUrl, settings);
  if (keyId === undefined)
    untried.push(
      `its key and origin for this service: it is the Go portal or an earlier release (/check answered ${status})`,
    );
  else if (!facts)
    problems.push(
      `it is running with a key (ID ${keyId}) that this sidecar does not have; make them agree, and restart the portal`,
    );
  else if (facts.origin + facts.consumePath !== origin + consumePath)
    problems.push(
      `it posts tickets to ${facts.origin}${facts.consumePath}, and this sidecar is at ${origin}${consumePath}`,
    );
  return facts?.share;
}

async function reportFrom(
  portalUrl: string,
  keyring: Keyring,
): Promise<{ status: number; keyId?: number; facts?: PortalReport }> {
  const answer = await ask(`${portalUrl}/check?svc=${encodeURIComponent(keyring.serviceId)}`);
  const { key_id: keyId, report } = await fieldsOf<{ key_id: number; report: string }>(answer);
  return {
    status: answer.status,
    keyId,
    facts: new Sealer(keyring, "check").open<[PortalReport]>(report, "portal")?.[0],
  };
}
