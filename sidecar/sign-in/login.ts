// The start of a sign-in: remember the page, and send the person to the portal.
import { type Answer, redirect } from "../../shared/http/answer.js";
import { SIGN_IN_ID } from "../../shared/http/cookies.js";
import { queryOf, type Request } from "../../shared/http/request.js";
import type { Sidecar } from "../sidecar.js";
import { isLogoutPath } from "./logout-paths.js";
import { localTarget } from "./return-pages.js";

export function startSignIn(sidecar: Sidecar, request: Request, target: string | undefined): Answer {
  const { portalUrl, serviceId, home, logoutPaths } = sidecar.settings;
  // The landing opens the page as if from our own site, which would let another site's link sign a person out.
  const page = isLogoutPath(logoutPaths, target) ? undefined : localTarget(target, "latin1");
  const { state, cookies } = sidecar.pages.remember(request, page ?? home);
  return redirect(302, `${portalUrl}/login?svc=${encodeURIComponent(serviceId)}&state=${state}`, cookies);
}

/** GET login: `return_to` names a page; `resume` takes the page of a sign-in that did not finish; `again` wants a new ticket. */
export function login(sidecar: Sidecar, request: Request): Answer {
  const query = queryOf(request);
  if (query.has("resume")) {
    return startSignIn(sidecar, request, sidecar.pages.find(request, stateIn(query, "resume"))?.target);
  }
  const { origin, home } = sidecar.settings;
  const asked = query.get("return_to");
  const target = localTarget(asked?.startsWith(`${origin}/`) ? asked.slice(origin.length) : asked, "utf8") ?? home;
  const signedIn = !query.has("again") && sidecar.identify(request);
  return signedIn ? redirect(303, target) : startSignIn(sidecar, request, target);
}

/** A state that this sidecar could have made. Any other is as good as none. */
export function stateIn(parameters: URLSearchParams, name = "state"): string | undefined {
  const state = parameters.get(name) ?? "";
  return SIGN_IN_ID.test(state) ? state : undefined;
}
