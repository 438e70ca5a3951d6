// The routes that only report: whoami and readyz.
import { type Answer, jsonAnswer, textAnswer } from "../shared/http/answer.js";
import type { Request } from "../shared/http/request.js";
import type { Log } from "../shared/log.js";
import type { GateParts } from "./gate/admitted.js";
import { isDenied } from "./gate/decide.js";
import type { Upstream } from "./proxy/connections.js";

export function whoami({ sessions, policy, turnAway }: GateParts, serviceId: string, request: Request): Answer {
  const session = sessions.identify(request);
  const question = { method: "GET", target: undefined, headers: request.headers, session };
  if (!session) throw turnAway.refusal(question, "no_session");
  if (isDenied(policy.current, session)) throw turnAway.refusal(question, "user_denied");
  const { user, roles, expiresAt } = session;
  return jsonAnswer(200, { user, roles, service_id: serviceId, expires_at: expiresAt });
}

export async function readiness(log: Log, stopping: boolean, loaded: boolean, upstream?: Upstream): Promise<Answer> {
  if (stopping) return textAnswer(503, "not ready: shutting down");
  if (!loaded) return textAnswer(503, "not ready: the list of ended sessions has not come from Redis");
  const detail = await upstream?.probe();
  if (detail === undefined) return textAnswer(200, "ok");
  log.warn({ reason: "upstream_failed", detail }, "not ready");
  return textAnswer(503, "not ready: the service is down");
}
