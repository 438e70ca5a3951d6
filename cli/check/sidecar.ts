// What `check --live` asks of a running sidecar, at its public origin. It sends no ticket that could start a session: why
// an expired one is refused already shows whether the key fits.
import { keyringOf, type RegisteredService } from "../../portal/settings/registry.js";
import { examine, type Finding } from "../../shared/findings.js";
import { Sealer } from "../../shared/ticket/sealer.js";
import { newTicket, sealTicket } from "../../shared/ticket/ticket.js";
import type { SidecarReport } from "../../sidecar/check/report.js";
import { ask, compareClocks, fieldsOf } from "./ask.js";

export interface Expected extends Pick<RegisteredService, "serviceId" | "origin" | "consumePath" | "keyId" | "key"> {
  readonly portalUrl: string;
  readonly clockSkew: number;
  /** What the portal shares with it, if that is known. */
  readonly share: readonly string[] | undefined;
  readonly fingerprint?: string;
}

/** Where sites most often have a block of their own. */
const USUAL_PATHS = ["/", "/api/", "/admin/", "/static/", "/ws", "/index.php", "/dp42ik-check"];

/** `parts` is absent if the sidecar could not be asked to try them. */
export async function checkSidecar(
  expected: Expected,
  morePaths: readonly string[],
): Promise<{ parts?: Finding[]; own: Finding[] }> {
  const { serviceId, origin } = expected;
  const paths = [...new Set([...USUAL_PATHS, ...morePaths])];
  let report = undefined as SidecarReport | undefined;
  const own = await examine(`service ${serviceId} at ${origin}`, async (finding) => {
    report = await compare(expected, paths, finding);
  });
  if (!report) return { own: [own] };
  const { publicPaths, findings } = report;
  const guarded = paths.filter((path) => !publicPaths.includes(path));
  const gate = await examine(`${serviceId}'s gate, on ${guarded.join(" ") || "no path"}`, async (finding) => {
    if (publicPaths.length > 0) finding.untried.push(`${publicPaths.join(" ")}, which its settings make public`);
    for (const path of guarded) await tryWithoutSession(expected, path, finding);
  });
  return { parts: findings, own: [own, gate] };
}

async function compare(expected: Expected, paths: string[], finding: Finding): Promise<SidecarReport | undefined> {
  const { serviceId, origin, consumePath, portalUrl, share } = expected;
  const { problems, untried } = finding;
  const base = origin + consumePath;
  const login = await ask(`${base}/login`);
  const [theirPortal, query] = login.headers.get("location")?.split("/login?") ?? [];
  const theirId = new URLSearchParams(query).get("svc");
  if (theirId === null)
    return void problems.push(
      `no sidecar answers at ${base} (${login.status}); check origin and consume_path, unless it has no sidecar`,
    );
  if (theirPortal !== portalUrl)
    problems.push(`it sends people to ${theirPortal}; set DP42IK_PORTAL_URL to ${portalUrl}`);
  if (theirId !== serviceId) problems.push(`its service ID is "${theirId}"; set DP42IK_SERVICE_ID to "${serviceId}"`);
  await tryKey({ ...expected, serviceId: theirId }, finding);
  const agrees = problems.length === 0;
  const ready = await ask(`${base}/readyz`);
  if (!ready.ok) problems.push(`${(await ready.text()).trim().slice(0, 200)}; the sidecar's log says more`);

  const answer = agrees
    ? await ask(`${base}/check`, { paths: new Sealer(keyringOf(expected), "check").seal([paths], "sidecar") })
    : undefined;
  if (!answer?.ok) {
    const why = answer ? `it is an earlier release (/check answered ${answer.status})` : "until the above is mended";
    return void untried.push(`its gate, store, relay and OpenID provider: ${why}`);
  }
  const report = (await answer.json()) as SidecarReport;
  if (expected.fingerprint !== undefined && expected.fingerprint !== report.fingerprint)
    problems.push("it is running with other variables than these; restart it");
  if (report.needsAddress && share && !share.includes("email"))
    problems.push(
      'it asks for the person\'s address, which the portal does not give it; set share = ["email"] in its [[service]]',
    );
  if (report.isProvider) {
    const { jwks_uri: keysUrl } = await fieldsOf<{ jwks_uri: string }>(
      await ask(`${base}/openid/.well-known/openid-configuration`),
    );
    const { keys } = await fieldsOf<{ keys: unknown[] }>(await ask(`${base}/openid/keys`));
    if (!keysUrl || !keys?.length)
      problems.push(`${base}/openid/ gives no discovery or no keys; something in front answers in its place`);
  }
  return report;
}

async function tryKey(
  { serviceId, origin, consumePath, keyId, key, clockSkew }: Expected,
  finding: Finding,
): Promise<void> {
  const { problems } = finding;
  const ticket = sealTicket(newTicket({ serviceId, userId: "dp42ik-check", now: 0 }), { key, keyId });
  const answer = await ask(origin + consumePath, { ticket });
  const { error, next, time } = await fieldsOf<{ error: string; next: string; time: number }>(answer);
  compareClocks(Number(time), clockSkew, finding);
  if (error === "ticket_unknown_key")
    problems.push(`it has no key with key ID ${keyId}; make DP42IK_KEY_ID and key_id agree`);
  else if (error === "ticket_bad_seal")
    problems.push(`its key ${keyId} is another key; make DP42IK_KEY and ticket_key agree`);
  else if (error !== "ticket_expired") problems.push(`a ticket got the unexpected answer ${answer.status}`);
  if (next && !next.startsWith(`${origin}/`))
    problems.push(`its origin is ${new URL(next).origin}; set DP42IK_ORIGIN to ${origin}`);
}

async function tryWithoutSession(
  { origin, consumePath }: Expected,
  path: string,
  { problems, untried }: Finding,
): Promise<void> {
  let answer = await ask(origin + path);
  // nginx adds a folder's slash before it asks the gate.
  if (answer.status === 301 && answer.headers.get("location")?.endsWith(`${path}/`))
    answer = await ask(`${origin}${path}/`);
  const { status, headers } = answer;
  const byGate =
    headers.get("www-authenticate")?.includes("dp42ik") || headers.get("location")?.includes(`${consumePath}/login`);
  if (byGate || status === 403) return;
  if (status >= 500) untried.push(`${path}, which answered ${status}`);
  else problems.push(`${path} answered ${status} with no session, without asking the gate; see docs/forward-auth.md`);
}
