// The OpenID state: `ID.SERVICE`, and for a sign-in that a sidecar began, `.STATE.PAGE` and perhaps `.restarted`.
// It comes back even when the cookie does not, and so is all that is known of a sign-in that has gone stale.
import { SIGN_IN_ID } from "../../shared/http/cookies.js";
import { sealedPageIn } from "../../shared/ticket/sealed-page.js";

export interface Begun {
  readonly serviceId: string;
  /** The `state` that the service sent, to be echoed. */
  readonly serviceState?: string | undefined;
  /** The sidecar's sealed page. */
  readonly page?: string | undefined;
  /** This sign-in is the new start of one that went stale. */
  readonly restarted?: boolean | undefined;
}

export function writeState(id: string, { serviceId, serviceState = "", page, restarted }: Begun): string {
  const fromSidecar =
    page && SIGN_IN_ID.test(serviceState) ? [serviceState, page, ...(restarted ? ["restarted"] : [])] : [];
  return [id, Buffer.from(serviceId).toString("base64url"), ...fromSidecar].join(".");
}

/** None of it is proved until the state has been matched with its cookie. */
export function readState(state: string): Begun & { readonly id: string } {
  const [id = "", service = "", serviceState = "", page = "", restarted] = state.split(".", 5);
  const serviceId = Buffer.from(service, "base64url").toString();
  if (!SIGN_IN_ID.test(serviceState)) return { id, serviceId };
  return {
    id,
    serviceId,
    serviceState,
    page: sealedPageIn(new URLSearchParams({ page })),
    restarted: restarted !== undefined,
  };
}
