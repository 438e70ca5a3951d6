// The start of the portal's half of a sign-in: out to the provider.
import { type Answer, redirect } from "../../shared/http/answer.js";
import { queryOf, type Request } from "../../shared/http/request.js";
import { Refusal, requireOwnVisit } from "../../shared/pages/refusal.js";
import { sealedPageIn } from "../../shared/ticket/sealed-page.js";
import { loginUrl } from "../pages.js";
import type { Configured } from "../portal.js";
import { providerRefusal } from "../provider/refusals.js";

const SERVICE_STATE = /^[ -~]{1,512}$/;

export async function login({ settings, openId, pending }: Configured, request: Request): Promise<Answer> {
  const query = queryOf(request);
  const service = settings.services.get(query.get("svc") ?? "");
  if (!service) throw unknownService(query.get("svc") ?? "");
  const { serviceId, origin, consumePath } = service;
  const serviceState = query.get("state") || undefined;
  if (serviceState !== undefined && !SERVICE_STATE.test(serviceState)) {
    const link = loginUrl(settings.baseUrl, { serviceId });
    throw new Refusal("sign_in_failed", "state_invalid", "state must be at most 512 printable ASCII characters", {
      link,
    });
  }
  // The sidecar comes straight back with a state, which is what shows it later that this browser asked.
  if (service.hasSidecar && serviceState === undefined)
    return redirect(302, `${origin}${consumePath}/login?again=1${query.has("switch") ? "&switch=1" : ""}`);

  const begun = { serviceId, serviceState, page: sealedPageIn(query), restarted: query.has("restarted") };
  const link = loginUrl(settings.baseUrl, begun);
  // A monitor's HEAD still learns whether people could sign in, and begins nothing.
  if (request.method !== "HEAD") requireOwnVisit(request, link);
  const { signIn, cookies } = await pending.begin(request, begun);
  const url = await openId
    .authorizationUrl(signIn, query.has("switch"), service.share.includes("name"))
    .catch((error: unknown) => {
      throw providerRefusal(error).orElse({ link });
    });
  return redirect(302, url, request.method === "HEAD" ? [] : cookies);
}

export function unknownService(serviceId: string): Refusal {
  return new Refusal("unknown_service", "unknown_service", `the registry has no service "${serviceId.slice(0, 64)}"`);
}
