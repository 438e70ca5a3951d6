// The start of a sign-in: remember the page, and send the person to the portal.
import type { IncomingHttpHeaders } from "node:http";
import { type Answer, redirect } from "../../shared/http/answer.js";
import { SIGN_IN_ID } from "../../shared/http/cookies.js";
import { queryOf, type Request } from "../../shared/http/request.js";
import { isNavigation } from "../../shared/http/request-kind.js";
import { requireOwnVisit } from "../../shared/pages/refusal.js";
import type { Sessions } from "../session/sessions.js";
import type { SidecarSettings } from "../settings/variables.js";
import type { Links } from "./links.js";
import { localTarget, type ReturnPages } from "./return-pages.js";
import type { SignOut } from "./sign-out.js";

export class Login {
  constructor(
    private readonly settings: Pick<SidecarSettings, "origin" | "home" | "portalUrl" | "serviceId">,
    private readonly links: Links,
    private readonly pages: ReturnPages,
    private readonly sessions: Pick<Sessions, "signedIn">,
    private readonly signOut: Pick<SignOut, "isLogoutPath" | "farewell">,
  ) {}

  /** For a person who opens a page with no session. */
  greet(request: Request, target: string | undefined): Answer {
    return this.signOut.farewell(request, target) ?? this.start(request, target);
  }

  /** `query` is that of the login route, if this is a request for it. */
  start(request: Request, target: string | undefined, query: URLSearchParams = new URLSearchParams()): Answer {
    const { portalUrl, serviceId, home } = this.settings;
    // The landing opens the page as if from our own site, which would let another site's link sign a person out.
    const page = (this.signOut.isLogoutPath(target) ? undefined : localTarget(target, "latin1")) ?? home;
    const visit = isNavigation(request);
    // A cookie set under another host name would be lost. The mark keeps a proxy that rewrites Host from causing a loop.
    if (visit && !query.has("moved") && this.isUnderAnotherName(request.headers)) {
      const asked = query.size > 0 ? query : new URLSearchParams({ return_to: page });
      return redirect(302, `${this.links.to("login")}?${asked}&moved=1`);
    }
    const { state, cookies } = this.pages.remember(request, page);
    const flags = ["restarted", "switch"].map((name) => (query.has(name) ? `&${name}=1` : "")).join("");
    const more = visit ? `&page=${this.pages.seal(page)}${flags}` : flags;
    return redirect(302, `${portalUrl}/login?svc=${encodeURIComponent(serviceId)}&state=${state}${more}`, cookies);
  }

  /** `return_to` names a page; `resume` takes the page of a sign-in that did not finish; `again` wants a new ticket. */
  route(request: Request): Answer {
    const { origin, home } = this.settings;
    const query = queryOf(request);
    const asked = query.get("return_to");
    const target = query.has("resume")
      ? (this.pages.unseal(query.get("page")) ?? this.pages.find(request, stateIn(query, "resume"))?.target)
      : localTarget(asked?.startsWith(`${origin}/`) ? asked.slice(origin.length) : asked, "utf8");
    if (!query.has("resume") && !query.has("again") && this.sessions.signedIn(request))
      return redirect(303, target ?? home);
    requireOwnVisit(request, this.links.signIn(target));
    return this.start(request, target, query);
  }

  private isUnderAnotherName(headers: IncomingHttpHeaders): boolean {
    const names = [headers.host, headers["x-forwarded-host"]].flatMap(
      (host) => host?.toString().toLowerCase().replace(/:\d+$/, "") ?? [],
    );
    // A program that calls the inner address may ask for HTML, but it does not say what site it came from.
    if (headers["sec-fetch-site"] === undefined && /^([\d.]*|\[.*\])$/.test(names[0] ?? "")) return false;
    return !names.includes(new URL(this.settings.origin).hostname);
  }
}

/** A state that this sidecar could have made. Any other is as good as none. */
export function stateIn(parameters: URLSearchParams, name = "state"): string | undefined {
  const state = parameters.get(name) ?? "";
  return SIGN_IN_ID.test(state) ? state : undefined;
}
