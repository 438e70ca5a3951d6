// What `check --live` asks of the running parts. It uses their public routes only, and sends no ticket that could
// start a session: why an expired one is refused already shows whether the key fits.
import { Discovery } from "../portal/provider/discovery.js";
import type { PortalSettings } from "../portal/settings/config-file.js";
import type { RegisteredService } from "../portal/settings/registry.js";
import { systemClock } from "../shared/clock.js";
import { describe } from "../shared/log.js";
import { newTicket, sealTicket } from "../shared/ticket/ticket.js";
import { Upstream, type UpstreamSettings } from "../sidecar/proxy/connections.js";
import { closeRedis, connectRedis } from "../sidecar/session/stores/redis-commands.js";
import type { SidecarSettings } from "../sidecar/settings/variables.js";

export interface Finding {
  readonly subject: string;
  readonly problems: readonly string[];
}

type Target = Pick<RegisteredService, "serviceId" | "origin" | "consumePath" | "keyId" | "key">;
type Report = (problem: string) => void;

export function checkPortalSide({ oidc, baseUrl, services }: PortalSettings): Promise<Finding>[] {
  return [
    check(`provider ${oidc.issuer}`, () => new Discovery(oidc, systemClock, String).live()),
    ...[...services.values()].map((service) => checkSidecar(service, baseUrl, 30)),
  ];
}

export function checkSidecarSide(settings: SidecarSettings): Promise<Finding>[] {
  const { portalUrl, serviceId, keys, keyId, upstream, redisUrl, clockSkew } = settings;
  return [
    check(`portal ${portalUrl}`, async (report) => {
      const answer = await ask(`${portalUrl}/login?svc=${encodeURIComponent(serviceId)}`);
      if (answer.status === 400) report(`its registry has no service ID "${serviceId}"; check DP42IK_SERVICE_ID`);
      else if (answer.status === 503) report("it cannot use the provider; its log says why");
      else if (answer.status !== 302) report(`/login answered ${answer.status}; check DP42IK_PORTAL_URL`);
      compareClocks(Date.parse(answer.headers.get("date") ?? "") / 1000, clockSkew, report);
    }),
    ...(upstream ? [check("the service behind the sidecar", (report) => probeService(upstream, report))] : []),
    ...(redisUrl ? [check("Redis", async () => closeRedis(await connectRedis(redisUrl)))] : []),
    checkSidecar({ ...settings, key: keys.get(keyId) as Uint8Array }, portalUrl, clockSkew),
  ];
}

function checkSidecar(target: Target, portalUrl: string, clockSkew: number): Promise<Finding> {
  const { serviceId, origin, consumePath } = target;
  const base = origin + consumePath;
  return check(`service ${serviceId} at ${origin}`, async (report) => {
    const login = await ask(`${base}/login`);
    const [theirPortal, query] = login.headers.get("location")?.split("/login?") ?? [];
    const theirId = new URLSearchParams(query).get("svc");
    if (theirId === null) {
      report(
        `no sidecar answers at ${base} (${login.status}); check origin and consume_path, unless it has no sidecar`,
      );
      return;
    }
    if (theirPortal !== portalUrl) report(`it sends people to ${theirPortal}; set DP42IK_PORTAL_URL to ${portalUrl}`);
    if (theirId !== serviceId) report(`its service ID is "${theirId}"; set DP42IK_SERVICE_ID to "${serviceId}"`);
    await probeKey({ ...target, serviceId: theirId }, clockSkew, report);
    const ready = await ask(`${base}/readyz`);
    if (!ready.ok) report(`${(await ready.text()).trim().slice(0, 200)}; the sidecar's log says more`);
  });
}

async function probeKey(target: Target, clockSkew: number, report: Report): Promise<void> {
  const { serviceId, origin, consumePath, keyId, key } = target;
  const ticket = sealTicket(newTicket({ serviceId, userId: "dp42ik-check", now: 0 }), { key, keyId });
  const options = { method: "POST", body: new URLSearchParams({ ticket }), headers: { accept: "application/json" } };
  const answer = await ask(origin + consumePath, options);
  const { error, next, time } = (await answer.json().catch(() => ({}))) as {
    error?: string;
    next?: string;
    time?: number;
  };
  compareClocks(Number(time), clockSkew, report);
  if (error === "ticket_unknown_key") report(`it has no key with key ID ${keyId}; make DP42IK_KEY_ID and key_id agree`);
  else if (error === "ticket_bad_seal") report(`its key ${keyId} is another key; make DP42IK_KEY and ticket_key agree`);
  else if (error !== "ticket_expired") report(`a ticket got the unexpected answer ${answer.status}`);
  if (next && !next.startsWith(`${origin}/`))
    report(`its origin is ${new URL(next).origin}; set DP42IK_ORIGIN to ${origin}`);
}

async function probeService(settings: UpstreamSettings, report: Report): Promise<void> {
  const fault = await new Upstream(settings).probe();
  if (fault) report(`the service is down (${fault}); start it, or check DP42IK_UPSTREAM`);
}

function compareClocks(theirs: number, clockSkew: number, report: Report): void {
  const ahead = theirs - systemClock();
  // Their time is in whole seconds, and a moment old.
  if (Math.abs(ahead) > Math.max(clockSkew, 2)) {
    report(`its clock is ${Math.abs(ahead)} s ${ahead > 0 ? "ahead of" : "behind"} this machine's; run NTP on both`);
  }
}

async function ask(url: string, options: RequestInit = {}): Promise<Response> {
  try {
    return await fetch(url, { ...options, redirect: "manual", signal: AbortSignal.timeout(15_000) });
  } catch (error) {
    throw new Error(`it is not reachable (${describe((error as Error).cause ?? error)})`);
  }
}

async function check(subject: string, run: (report: Report) => Promise<unknown>): Promise<Finding> {
  const problems: string[] = [];
  await run((problem) => problems.push(problem)).catch((error: unknown) => problems.push(describe(error)));
  return { subject, problems };
}
