// The portal's half of a sign-in: out to the provider, and back to the hand-off page.
import { type Answer, redirect } from "../../shared/http/answer.js";
import { queryOf, type Request } from "../../shared/http/request.js";
import { languageOf } from "../../shared/pages/language.js";
import { Refusal } from "../../shared/pages/refusal.js";
import { sealProfile } from "../../shared/ticket/profile.js";
import { newTicket, sealTicket } from "../../shared/ticket/ticket.js";
import { handOffPage, loginUrl } from "../pages.js";
import type { Portal } from "../portal.js";
import { providerRefusal } from "../provider/refusals.js";
import { keyringOf } from "../settings/registry.js";
import { admit } from "./admission.js";
import { identify } from "./identity.js";
import { serviceIdIn } from "./pending.js";

const SERVICE_STATE = /^[ -~]{1,512}$/;

export async function login(portal: Portal, request: Request): Promise<Answer> {
  const { settings, openId, pending } = portal.current;
  const query = queryOf(request);
  const service = settings.services.get(query.get("svc") ?? "");
  if (!service) throw unknownService(query.get("svc") ?? "");
  const state = query.get("state") || undefined;
  if (state !== undefined && !SERVICE_STATE.test(state)) {
    const link = loginUrl(settings.baseUrl, service.serviceId);
    throw new Refusal("sign_in_failed", "state_invalid", "state must be at most 512 printable ASCII characters", {
      link,
    });
  }
  const { signIn, cookies } = await pending.begin(request, service.serviceId, state);
  const url = await openId
    .authorizationUrl(signIn, query.has("switch"), service.share.includes("name"))
    .catch((error: unknown) => {
      throw providerRefusal(error).orElse({ link: loginUrl(settings.baseUrl, service.serviceId, state) });
    });
  return redirect(302, url, cookies);
}

export async function handOff(portal: Portal, request: Request, parameters: URLSearchParams): Promise<Answer> {
  const { settings, openId, pending } = portal.current;
  const state = parameters.get("state") ?? "";
  const service = settings.services.get(serviceIdIn(state));
  const { signIn, cookies } = await pending.open(request, state).catch((refusal: Refusal) => {
    throw refusal.orElse(service ? { link: loginUrl(settings.baseUrl, service.serviceId) } : {});
  });
  if (!service) throw unknownService(serviceIdIn(state)).orElse({ cookies });

  const { serviceId, key, keyId, ticketTtl, padTicket } = service;
  const againUrl = loginUrl(settings.baseUrl, serviceId, signIn.serviceState);
  const switchUrl = `${againUrl}&switch=1`;
  try {
    pending.refuseIfExpired(signIn);
    const claims = await openId.finish(signIn, parameters).catch((error: unknown) => {
      throw providerRefusal(error);
    });
    const person = identify(claims, settings.oidc);
    const { userId, account } = person;
    const roles = admit(person, service);
    const fields = newTicket({ serviceId, userId, roles, ttl: ticketTtl, now: portal.clock() });
    const ticket = sealTicket(fields, { key, keyId, pad: padTicket });

    const shared = Object.fromEntries(service.share.map((part) => [part, person.profile[part]]));
    const profile = service.share.length > 0 ? sealProfile(shared, keyringOf(service), fields.ticketId) : undefined;

    request.user = userId;
    portal.log.info(
      { ticket_id: fields.ticketId, service: serviceId, user: userId, roles, key_id: keyId },
      "ticket issued",
    );
    portal.metrics?.signedIn(serviceId);
    const language = languageOf(request.headers["accept-language"]);
    const page = handOffPage(settings.site, language, {
      service,
      fields: { ticket, profile, state: signIn.serviceState },
      account,
      switchUrl,
    });
    return { ...page, cookies };
  } catch (error) {
    if (!(error instanceof Refusal)) throw error;
    // The provider may be refusing the account itself, and would then do so again without asking.
    const otherAccount = error.details.account !== undefined || error.reason === "provider_error";
    throw error.orElse({ link: otherAccount ? switchUrl : againUrl, cookies });
  }
}

function unknownService(serviceId: string): Refusal {
  return new Refusal("unknown_service", "unknown_service", `the registry has no service "${serviceId.slice(0, 64)}"`);
}
