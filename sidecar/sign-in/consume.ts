// The end of a sign-in: the ticket's POST, and the landing that follows it.
// The POST comes from the portal's site, with `Origin: null` and without our SameSite=Lax cookies. The landing, a GET,
// has them again. Neither may redirect to another origin: the hand-off page's form-action would block that.
import type { ServerResponse } from "node:http";
import { type Answer, redirect, withHeaders } from "../../shared/http/answer.js";
import { readForm } from "../../shared/http/form.js";
import { queryOf, type Request } from "../../shared/http/request.js";
import { onward } from "../../shared/pages/onward-page.js";
import { Refusal } from "../../shared/pages/refusal.js";
import { type OpenedTicket, openTicket, TicketError, tidyTicket } from "../../shared/ticket/ticket.js";
import { isDenied } from "../gate/decide.js";
import { LIST_NOT_LOADED } from "../gate/turn-away.js";
import type { Session } from "../session/cookie.js";
import type { Sidecar } from "../sidecar.js";
import { stateIn } from "./login.js";
import { relayTicket } from "./relay.js";

const FORM_BYTES = 8 * 1024;
const HELD_TICKET_TTL = 30;

export async function consume(sidecar: Sidecar, request: Request, response: ServerResponse): Promise<Answer> {
  const form = await withRetryLink(sidecar, undefined, () => readForm(request, response, FORM_BYTES));
  const state = stateIn(form);
  return withRetryLink(sidecar, state, async () => {
    const text = tidyTicket(form.get("ticket") ?? "");
    const ticket = open(sidecar, text);
    const next = `${sidecar.settings.consumePath}/landing${state ? `?state=${state}` : ""}`;
    if (!sidecar.settings.requireState)
      return redirect(303, next, (await admit(sidecar, request, ticket, text)).cookies);
    // Whether this browser began the sign-in shows only at the landing. Until then the ticket waits in a cookie.
    return redirect(303, next, state ? [sidecar.heldTickets.set({ id: state, value: text }, HELD_TICKET_TTL)] : []);
  });
}

export function landing(sidecar: Sidecar, request: Request): Promise<Answer> {
  const { requireState, relayTicket, home } = sidecar.settings;
  const state = stateIn(queryOf(request));
  return withRetryLink(sidecar, state, async () => {
    const page = sidecar.pages.find(request, state);
    const cookies = page ? [sidecar.pages.markUsed(page)] : [];
    let session = sidecar.sessions.read(request.headers.cookie, sidecar.clock());
    if (requireState) {
      const held = state === undefined ? undefined : sidecar.heldTickets.find(request, state);
      if (state !== undefined && !held) throw cookiesBlocked();
      if (!held || !page) throw notBegunHere(sidecar, request, held?.id);
      const admitted = await admit(sidecar, request, open(sidecar, held.value), held.value);
      session = admitted.session;
      cookies.push(sidecar.heldTickets.clear(held.id), ...admitted.cookies);
    }
    if (!session) throw cookiesBlocked();
    // A service that consumes tickets may begin its own sign-in at its root, even for someone who has just finished one.
    const target = page === undefined || (relayTicket && page.target === "/") ? home : page.target;
    const arrival = sidecar.separation?.arrive(request, session);
    const all = [...(arrival?.cookies ?? []), ...cookies];
    // A page would make any site's link here look like our own to the service, so only a sign-in just made gets one.
    const justMade = sidecar.clock() - session.startedAt <= HELD_TICKET_TTL;
    return withHeaders(
      justMade ? onward(sidecar.site, request, target, all) : redirect(303, target, all),
      arrival?.headers,
    );
  });
}

function open({ settings, clock }: Sidecar, text: string): OpenedTicket {
  const { serviceId, keys, clockSkew } = settings;
  try {
    return openTicket(text, { serviceId, keys, clockSkew, now: clock() });
  } catch (error) {
    if (!(error instanceof TicketError)) throw error;
    const failure = error.code === "ticket_expired" ? "expired" : "sign_in_failed";
    throw new Refusal(failure, error.code, error.message, { ticketId: error.ticketId });
  }
}

/** Starts the session, and gives the cookies to set. */
async function admit(
  sidecar: Sidecar,
  request: Request,
  ticket: OpenedTicket,
  text: string,
): Promise<{ session: Session; cookies: string[] }> {
  const { session, cookie } = sidecar.sessions.begin(ticket, sidecar.clock());
  const person = { account: session.user, ticketId: session.ticketId };
  const otherAccount = { ...person, link: `${sidecar.settings.portalUrl}/logout` };
  if (!sidecar.knowsEndings) throw LIST_NOT_LOADED;
  if (sidecar.ended.has(session)) throw new Refusal("signed_out", "session_ended", "signed out or revoked", person);
  if (isDenied(sidecar.policy, session)) {
    throw new Refusal("account_refused", "user_denied", "the user is in denied_users", otherAccount);
  }
  const { service, settings } = sidecar;
  const theirs = settings.relayTicket && service ? await relayTicket(sidecar, service, request, session, text) : [];
  request.user = session.user;
  sidecar.log.info({ ticket_id: session.ticketId, user: session.user, key_id: ticket.keyId }, "ticket consumed");
  sidecar.metrics?.signedIn(settings.serviceId);
  return { session, cookies: [cookie, ...theirs] };
}

function cookiesBlocked(): Refusal {
  return new Refusal("cookies_blocked", "cookies_blocked", "the cookie just set did not come back");
}

// The ticket was good, so this is most often a person who began at the portal. The page moves on by itself to a
// sign-in that does begin here, which leaves them one more Continue. That sign-in is remembered, and a browser with
// one under way is not moved on again, so a portal that echoes no state cannot cause a loop.
function notBegunHere(sidecar: Sidecar, request: Request, heldId: string | undefined): Refusal {
  const underWay = sidecar.pages.find(request, undefined) !== undefined;
  const detail = "this browser did not begin the sign-in here, or the portal echoes no state (DP42IK_REQUIRE_STATE)";
  return new Refusal("one_more_step", "state_mismatch", detail, {
    headers: underWay ? {} : { Refresh: `2; url=${sidecar.resumeLink()}` },
    cookies: heldId === undefined ? [] : [sidecar.heldTickets.clear(heldId)],
  });
}

async function withRetryLink<T>(sidecar: Sidecar, state: string | undefined, step: () => Promise<T>): Promise<T> {
  try {
    return await step();
  } catch (error) {
    throw error instanceof Refusal ? error.orElse({ link: sidecar.resumeLink(state) }) : error;
  }
}
