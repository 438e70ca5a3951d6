// The return from the provider, and the hand-off page that it earns.
import type { Answer } from "../../shared/http/answer.js";
import { ageOfSignInId } from "../../shared/http/cookies.js";
import type { Request } from "../../shared/http/request.js";
import { languageOf } from "../../shared/pages/language.js";
import { onward } from "../../shared/pages/onward-page.js";
import { noteRefusal, type Program, Refusal, requireOwnVisit } from "../../shared/pages/refusal.js";
import { sealProfile } from "../../shared/ticket/profile.js";
import { newTicket, sealTicket } from "../../shared/ticket/ticket.js";
import { handOffPage, loginUrl } from "../pages.js";
import type { Configured } from "../portal.js";
import { providerRefusal } from "../provider/refusals.js";
import { keyringOf, type RegisteredService } from "../settings/registry.js";
import { admit, claimsWanted } from "./admission.js";
import { claimsNeeded, identify, type Person } from "./identity.js";
import { unknownService } from "./login.js";
import { TTL } from "./pending.js";
import { readState } from "./state.js";

/** The refusals that a new start mends. */
const STALE = ["sign_in_unknown", "sign_in_invalid", "sign_in_expired", "code_refused"];

export async function handOff(
  program: Program,
  configured: Configured,
  request: Request,
  parameters: URLSearchParams,
): Promise<Answer> {
  const begun = readState(parameters.get("state") ?? "");
  const service = configured.settings.services.get(begun.serviceId);
  const resume =
    service &&
    begun.page &&
    `${service.origin}${service.consumePath}/login?resume=${begun.serviceState}&page=${begun.page}`;
  const link = resume || (service ? loginUrl(configured.settings.baseUrl, begun) : program.home);
  try {
    requireOwnVisit(request, link);
    return await finish(program, configured, request, parameters);
  } catch (error) {
    if (!(error instanceof Refusal)) throw error;
    // A new start that is lost at once, as with cookies blocked, would only be lost again.
    const triedJustNow = begun.restarted && !(ageOfSignInId(begun.id) >= TTL);
    if (!resume || !STALE.includes(error.reason) || triedJustNow) throw error.orElse({ link });
    noteRefusal(program, new Refusal(error.kind, "sign_in_restarted", error.detail, { status: 200 }));
    return onward(program.site, request, `${resume}&restarted=1`, error.details.cookies);
  }
}

async function finish(
  program: Program,
  { settings, openId, pending }: Configured,
  request: Request,
  parameters: URLSearchParams,
): Promise<Answer> {
  const { signIn, cookies } = await pending.open(request, parameters.get("state") ?? "");
  const begun = { ...readState(signIn.state), serviceState: signIn.serviceState };
  const service = settings.services.get(begun.serviceId);
  if (!service) throw unknownService(begun.serviceId).orElse({ cookies });
  const againUrl = loginUrl(settings.baseUrl, begun);
  const switchUrl = `${againUrl}&switch=1`;
  try {
    pending.refuseIfExpired(signIn);
    const asked = { needed: claimsNeeded(settings.oidc), wanted: claimsWanted(service, settings.oidc) };
    const claims = await openId.finish(signIn, parameters, asked).catch((error: unknown) => {
      throw providerRefusal(error);
    });
    const person = identify(claims, settings.oidc);
    const fields = {
      ...issue(program, service, person),
      state: begun.serviceState,
      page: begun.page,
      notices: service.hasSidecar ? "1" : undefined,
    };
    request.user = person.userId;
    const language = languageOf(request.headers["accept-language"]);
    return {
      ...handOffPage(settings.site, language, { service, fields, account: person.account, switchUrl }),
      cookies,
    };
  } catch (error) {
    if (!(error instanceof Refusal)) throw error;
    // The provider may be refusing the account itself, and would then do so again without asking.
    const otherAccount = error.details.account !== undefined || error.reason === "provider_error";
    throw error.orElse({ link: otherAccount ? switchUrl : againUrl, cookies });
  }
}

function issue(
  { clock, log, metrics }: Program,
  service: RegisteredService,
  person: Person,
): { ticket: string; profile?: string } {
  const { serviceId, key, keyId, ticketTtl, padTicket, share } = service;
  const { userId } = person;
  const roles = admit(person, service);
  const fields = newTicket({ serviceId, userId, roles, ttl: ticketTtl, now: clock() });
  const ticket = sealTicket(fields, { key, keyId, pad: padTicket });
  log.info({ ticket_id: fields.ticketId, service: serviceId, user: userId, roles, key_id: keyId }, "ticket issued");
  metrics?.signedIn(serviceId);
  if (share.length === 0) return { ticket };
  const shared = Object.fromEntries(share.map((part) => [part, person.profile[part]]));
  return { ticket, profile: sealProfile(shared, keyringOf(service), fields.ticketId) };
}
