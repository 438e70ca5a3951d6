// Hands an accepted ticket on to a service that consumes tickets itself.
import type { Request } from "../../shared/http/request.js";
import { Refusal } from "../../shared/pages/refusal.js";
import type { Session } from "../session/cookie.js";
import type { FormPoster } from "./form-poster.js";

/** Gives the Set-Cookie values for the browser, or throws a Refusal. */
export type Relay = (request: Request, session: Session, ticket: string) => Promise<string[]>;

export function relayTo(poster: FormPoster, path: string, portalUrl: string): Relay {
  return async (request, session, ticket) => {
    const person = { account: session.user, ticketId: session.ticketId };
    const { status, cookies, browserCookies } = await poster.post(request, session, path, { ticket });
    if (status === 401 || status === 403) {
      const detail = `the service answered ${status}: it does not know the user, or has another key`;
      throw new Refusal("account_unknown", "relay_refused", detail, { ...person, link: `${portalUrl}/logout` });
    }
    if (status >= 400 || cookies.length === 0) {
      const detail = `the service answered POST ${path} with ${status} and no session; does it consume tickets?`;
      throw new Refusal("service_down", "relay_failed", detail, person);
    }
    return browserCookies;
  };
}
