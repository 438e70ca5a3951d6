// What the running sidecar tries and tells for `check --live`, when asked by the holder of its key. It is the one that
// can reach the service and the store, as the user that it runs as. Loaded only then.
import type { ServerResponse } from "node:http";
import { examine, type Finding } from "../../shared/findings.js";
import { type Answer, jsonAnswer } from "../../shared/http/answer.js";
import { readForm } from "../../shared/http/form.js";
import type { Request } from "../../shared/http/request.js";
import { Refusal } from "../../shared/pages/refusal.js";
import { fingerprint } from "../../shared/settings/fingerprint.js";
import { Sealer } from "../../shared/ticket/sealer.js";
import { decide, type Policy } from "../gate/decide.js";
import type { SidecarSettings } from "../settings/variables.js";
import { tryOpenId, tryRelay } from "./service.js";
import { tryFolder, tryRedis } from "./store.js";

export interface SidecarReport {
  readonly findings: Finding[];
  /** The service's own sign-in was seen to ask for the person's address. */
  readonly needsAddress: boolean;
  readonly isProvider: boolean;
  /** Those of the paths asked about that need no session. */
  readonly publicPaths: string[];
  readonly fingerprint: string;
}

export async function report(
  settings: SidecarSettings,
  policy: Policy,
  request: Request,
  response: ServerResponse,
): Promise<Answer> {
  const form = await readForm(request, response, 16 * 1024);
  const [paths] = new Sealer(settings, "check").open<[string[]]>(form.get("paths"), "sidecar") ?? [];
  if (!paths)
    throw new Refusal("bad_request", "check_refused", "the request is not sealed with this service's key", {
      status: 403,
    });
  const isPublic = (target: string): boolean =>
    decide(policy, { method: "GET", target, headers: {}, session: undefined }) !== "no_session";
  const facts: SidecarReport = {
    ...(await tryOwnParts(settings)),
    isProvider: settings.openId !== undefined,
    publicPaths: paths.filter(isPublic),
    fingerprint: fingerprintOf(settings),
  };
  return jsonAnswer(200, facts);
}

export async function tryOwnParts(
  settings: SidecarSettings,
): Promise<Pick<SidecarReport, "findings" | "needsAddress">> {
  const { serviceId, redisUrl, stateDir, relayTicket, openId } = settings;
  let needsAddress = false;
  const findings = [
    redisUrl && examine(`${serviceId}'s Redis`, (finding) => tryRedis(redisUrl, settings, finding)),
    stateDir && examine(`${serviceId}'s state folder`, () => tryFolder(stateDir)),
    relayTicket && examine(`${serviceId}'s relay`, (finding) => tryRelay(settings, finding)),
    openId &&
      examine(
        `${serviceId}'s own OpenID sign-in`,
        async (finding) => (needsAddress = await tryOpenId(settings, openId, finding)),
      ),
  ].filter((finding) => finding instanceof Promise);
  return { findings: await Promise.all(findings), needsAddress };
}

/** Of all but what a container or a unit may set for itself, and the rules, which a reload changes. */
export function fingerprintOf(settings: SidecarSettings): string {
  return fingerprint({ ...settings, serving: 0, upstream: 0, rules: 0, rulesFile: 0, stateDir: 0, warnings: 0 });
}
