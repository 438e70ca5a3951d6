// The start of a sign-in: remember the page, and send the person to the portal.
import { type Answer, redirect } from "../../shared/http/answer.js";
import { SIGN_IN_ID } from "../../shared/http/cookies.js";
import { queryOf, type Request } from "../../shared/http/request.js";
import type { Sessions } from "../session/sessions.js";
import type { SidecarSettings } from "../settings/variables.js";
import { localTarget, type ReturnPages } from "./return-pages.js";
import type { SignOut } from "./sign-out.js";

export class Login {
  constructor(
    private readonly settings: Pick<SidecarSettings, "origin" | "home" | "portalUrl" | "serviceId">,
    private readonly pages: ReturnPages,
    private readonly sessions: Pick<Sessions, "identify">,
    private readonly signOut: Pick<SignOut, "isLogoutPath" | "farewell">,
  ) {}

  /** For a person who opens a page with no session. */
  greet(request: Request, target: string | undefined): Answer {
    return this.signOut.farewell(request, target) ?? this.start(request, target);
  }

  start(request: Request, target: string | undefined): Answer {
    const { portalUrl, serviceId, home } = this.settings;
    // The landing opens the page as if from our own site, which would let another site's link sign a person out.
    const page = this.signOut.isLogoutPath(target) ? undefined : localTarget(target, "latin1");
    const { state, cookies } = this.pages.remember(request, page ?? home);
    return redirect(302, `${portalUrl}/login?svc=${encodeURIComponent(serviceId)}&state=${state}`, cookies);
  }

  /** `return_to` names a page; `resume` takes the page of a sign-in that did not finish; `again` wants a new ticket. */
  route(request: Request): Answer {
    const query = queryOf(request);
    if (query.has("resume")) return this.start(request, this.pages.find(request, stateIn(query, "resume"))?.target);
    const { origin, home } = this.settings;
    const asked = query.get("return_to");
    const target = localTarget(asked?.startsWith(`${origin}/`) ? asked.slice(origin.length) : asked, "utf8") ?? home;
    const signedIn = !query.has("again") && this.sessions.identify(request);
    return signedIn ? redirect(303, target) : this.start(request, target);
  }
}

/** A state that this sidecar could have made. Any other is as good as none. */
export function stateIn(parameters: URLSearchParams, name = "state"): string | undefined {
  const state = parameters.get(name) ?? "";
  return SIGN_IN_ID.test(state) ? state : undefined;
}
