// The end of a sign-in: the ticket's POST, and the landing that follows it.
// The POST comes from the portal's site, with `Origin: null` and without our SameSite=Lax cookies. The landing, a GET,
// has them again. Neither may redirect to another origin: the hand-off page's form-action would block that.
import type { ServerResponse } from "node:http";
import { type Answer, redirect, withHeaders } from "../../shared/http/answer.js";
import { CookieKind } from "../../shared/http/cookies.js";
import { readForm } from "../../shared/http/form.js";
import { queryOf, type Request } from "../../shared/http/request.js";
import { onward } from "../../shared/pages/onward-page.js";
import { type Program, Refusal, requireOwnVisit } from "../../shared/pages/refusal.js";
import { openProfile, type Profile } from "../../shared/ticket/profile.js";
import { sealedPageIn } from "../../shared/ticket/sealed-page.js";
import { type OpenedTicket, openTicket, TicketError, tidyTicket } from "../../shared/ticket/ticket.js";
import { type CurrentPolicy, isDenied } from "../gate/decide.js";
import type { Session } from "../session/cookie.js";
import type { UserSeparation } from "../session/separate-users.js";
import { LIST_NOT_LOADED, type Sessions } from "../session/sessions.js";
import type { SidecarSettings } from "../settings/variables.js";
import type { Links } from "./links.js";
import { stateIn } from "./login.js";
import type { Relay } from "./relay.js";
import type { ReturnPages } from "./return-pages.js";

type Needed =
  "serviceId" | "keyId" | "keys" | "origin" | "consumePath" | "home" | "portalUrl" | "clockSkew" | "requireState";

export interface ConsumerParts {
  readonly program: Program;
  readonly links: Links;
  readonly pages: ReturnPages;
  readonly sessions: Sessions;
  readonly policy: CurrentPolicy;
  readonly separation: UserSeparation | undefined;
  readonly relay: Relay | undefined;
}

/** The hand-off form's ticket, and its profile, which may be empty. */
interface Handed {
  readonly text: string;
  readonly profile: string;
  /** The portal passes sign-outs on. */
  readonly notices: boolean;
}

const FORM_BYTES = 8 * 1024;
const HELD_TICKET_TTL = 30;

export class Consumer {
  private readonly heldTickets: CookieKind;

  constructor(
    private readonly settings: Pick<SidecarSettings, Needed>,
    private readonly parts: ConsumerParts,
  ) {
    this.heldTickets = new CookieKind(settings.origin, `ticket_${settings.serviceId}_`);
  }

  async consume(request: Request, response: ServerResponse): Promise<Answer> {
    const form = await this.withRetryLink(new URLSearchParams(), () => readForm(request, response, FORM_BYTES));
    const state = stateIn(form);
    return this.withRetryLink(form, async () => {
      const handed = {
        text: tidyTicket(form.get("ticket") ?? ""),
        profile: form.get("profile") ?? "",
        notices: form.has("notices"),
      };
      const carried = Object.entries({ state, page: sealedPageIn(form), notices: handed.notices && 1 }).filter(
        ([, value]) => value,
      );
      const next = `${this.settings.consumePath}/landing${carried.length > 0 ? `?${carried.map((pair) => pair.join("=")).join("&")}` : ""}`;
      if (!this.settings.requireState) return redirect(303, next, (await this.admit(request, handed)).cookies);
      this.open(handed);
      // Whether this browser began the sign-in shows only at the landing. Until then the ticket waits in a cookie.
      const value = handed.profile ? `${handed.text}.${handed.profile}` : handed.text;
      return redirect(303, next, state ? [this.heldTickets.set({ id: state, value }, HELD_TICKET_TTL)] : []);
    });
  }

  landing(request: Request): Promise<Answer> {
    const { program, pages, sessions, separation, relay } = this.parts;
    const query = queryOf(request);
    const state = stateIn(query);
    return this.withRetryLink(query, async () => {
      requireOwnVisit(request, this.parts.links.resume(state, sealedPageIn(query)));
      const page = pages.find(request, state);
      const cookies = page ? [pages.markUsed(page)] : [];
      let session = sessions.claimedBy(request);
      if (this.settings.requireState) {
        const held = state === undefined ? undefined : this.heldTickets.find(request, state);
        if (state !== undefined && !held) throw cookiesBlocked();
        if (!held || !page) throw this.notBegunHere(request, query, held?.id);
        const [text = "", profile = ""] = held.value.split(".");
        const admitted = await this.admit(request, { text, profile, notices: query.has("notices") });
        session = admitted.session;
        cookies.push(this.heldTickets.clear(held.id), ...admitted.cookies);
      }
      if (!session) throw cookiesBlocked();
      // A service that consumes tickets may begin its own sign-in at its root, even for someone who has just made one.
      const asked = pages.unseal(query.get("page")) ?? page?.target;
      const target = asked === undefined || (relay && asked === "/") ? this.settings.home : asked;
      const arrival = separation?.arrive(request, session);
      cookies.unshift(...(arrival?.cookies ?? []));
      // A page would make any site's link here look like our own to the service, so only a sign-in just made gets one.
      const justMade = program.clock() - session.startedAt <= HELD_TICKET_TTL;
      const answer = justMade ? onward(program.site, request, target, cookies) : redirect(303, target, cookies);
      return withHeaders(answer, arrival?.headers);
    });
  }

  /** Someone opened the address of the Continue button, from a bookmark or a restored tab. */
  notPosted(): never {
    const details = { status: 405, headers: { Allow: "POST" }, link: this.parts.links.resume() };
    throw new Refusal("sign_in_lost", "wrong_method", "a ticket must be posted", details);
  }

  private open({ text, profile: sealed }: Handed): { ticket: OpenedTicket; profile: Profile } {
    const { serviceId, keys, clockSkew } = this.settings;
    try {
      const ticket = openTicket(text, { serviceId, keys, clockSkew, now: this.parts.program.clock() });
      const profile = sealed ? openProfile(sealed, this.settings, ticket.ticketId) : {};
      if (profile) return { ticket, profile };
      const detail = "the profile was altered, or belongs to another ticket";
      throw new Refusal("sign_in_failed", "profile_invalid", detail, { ticketId: ticket.ticketId });
    } catch (error) {
      if (!(error instanceof TicketError)) throw error;
      const kind = error.code === "ticket_expired" ? "expired" : "sign_in_failed";
      throw new Refusal(kind, error.code, error.message, { ticketId: error.ticketId });
    }
  }

  /** Starts the session, and gives the cookies to set. */
  private async admit(request: Request, handed: Handed): Promise<{ session: Session; cookies: string[] }> {
    const { program, sessions, policy, relay } = this.parts;
    const { ticket, profile } = this.open(handed);
    const { session, cookie } = sessions.cookies.begin(ticket, program.clock(), {
      ...profile,
      notices: handed.notices || undefined,
    });
    const person = { account: session.user, ticketId: session.ticketId };
    if (!sessions.ready) throw LIST_NOT_LOADED;
    if (sessions.isRevoked(session)) throw new Refusal("signed_out", "session_ended", "signed out or revoked", person);
    if (isDenied(policy.current, session)) {
      const otherAccount = { ...person, link: `${this.settings.portalUrl}/logout` };
      throw new Refusal("account_refused", "user_denied", "the user is in denied_users", otherAccount);
    }
    const theirs = (await relay?.(request, session, handed.text)) ?? [];
    request.user = session.user;
    program.log.info({ ticket_id: session.ticketId, user: session.user, key_id: ticket.keyId }, "ticket consumed");
    program.metrics?.signedIn(this.settings.serviceId);
    return { session, cookies: [cookie, ...theirs] };
  }

  // The ticket was good, so this is most often a person who began at the portal. The page moves on by itself to a
  // sign-in that does begin here, which leaves them one more Continue. That sign-in is remembered, and a browser with
  // one under way is not moved on again, so a portal that echoes no state cannot cause a loop.
  private notBegunHere(request: Request, query: URLSearchParams, heldId: string | undefined): Refusal {
    const underWay = this.parts.pages.find(request, undefined) !== undefined;
    const detail = "this browser did not begin the sign-in here, or the portal echoes no state (DP42IK_REQUIRE_STATE)";
    return new Refusal("one_more_step", "state_mismatch", detail, {
      headers: underWay ? {} : { Refresh: `2; url=${this.parts.links.resume(undefined, sealedPageIn(query))}` },
      cookies: heldId === undefined ? [] : [this.heldTickets.clear(heldId)],
    });
  }

  private async withRetryLink<T>(signIn: URLSearchParams, step: () => Promise<T>): Promise<T> {
    try {
      return await step();
    } catch (error) {
      throw error instanceof Refusal
        ? error.orElse({ link: this.parts.links.resume(stateIn(signIn), sealedPageIn(signIn)) })
        : error;
    }
  }
}

function cookiesBlocked(): Refusal {
  return new Refusal("cookies_blocked", "cookies_blocked", "the cookie just set did not come back");
}
