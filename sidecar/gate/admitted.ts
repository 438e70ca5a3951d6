// What the gate still has to say about a request that it has let in.
import type { Answer } from "../../shared/http/answer.js";
import type { Request } from "../../shared/http/request.js";
import { answerRefusal, type Program, type Refusal } from "../../shared/pages/refusal.js";
import type { RequestHeaders } from "../headers/request-headers.js";
import type { ResponseHead } from "../headers/response-headers.js";
import type { SortedCookies, UserSeparation } from "../session/separate-users.js";
import type { Sessions } from "../session/sessions.js";
import type { Links } from "../sign-in/links.js";
import type { SignOut } from "../sign-in/sign-out.js";
import { type CurrentPolicy, decide, type Policy, type Question } from "./decide.js";
import type { TurnAway } from "./turn-away.js";

export interface GateParts {
  readonly turnAway: TurnAway;
  readonly requestHeaders: RequestHeaders;
  readonly program: Program;
  readonly sessions: Sessions;
  readonly policy: CurrentPolicy;
  readonly separation: UserSeparation | undefined;
  readonly links: Pick<Links, "retry">;
  readonly signOut: Pick<SignOut, "isAskedBy" | "afterService">;
}

export class Admitted {
  private judgedBy: Policy;

  constructor(
    protected readonly parts: GateParts,
    protected readonly request: Request,
    readonly question: Question & { readonly method: string; readonly target: string },
    readonly headers: string[],
    private readonly cookies: SortedCookies | undefined,
  ) {
    this.judgedBy = parts.policy.current;
  }

  get logFields(): object {
    return { user: this.question.session?.user, ticket_id: this.question.session?.ticketId };
  }

  amend(status: number, head: ResponseHead): Answer | undefined {
    if (this.cookies) this.parts.separation?.amend(this.request, this.cookies, this.question.target, status, head);
    const stamp = this.question.session && this.parts.sessions.stampFor(this.question.session);
    if (stamp) head.headers.push("Set-Cookie", stamp);
    return undefined;
  }

  failure(refusal: Refusal): Answer {
    const link = this.parts.links.retry(this.question.method, this.question.target);
    return answerRefusal(this.parts.program, this.request, refusal.orElse({ link }));
  }

  reasonToCut(openEnded: boolean): string | undefined {
    const { sessions, policy } = this.parts;
    const { session } = this.question;
    if (session && sessions.isRevoked(session)) return "session_ended";
    // A form or a download that was let in a moment before expiry may finish.
    if (session && openEnded && sessions.hasRunOut(session)) return "session_expired";
    if (policy.current === this.judgedBy) return undefined;
    this.judgedBy = policy.current;
    return decide(policy.current, this.question) === (session ? "allow" : "allow_unnamed")
      ? undefined
      : "rules_changed";
  }
}

/** A request for the service's own Logout. It has ended its session, and is not cut with that session's others. */
export class Leaving extends Admitted {
  /** Whether the store took the sign-out. */
  stored = false;

  override amend(status: number, head: ResponseHead): Answer | undefined {
    super.amend(status, head);
    return this.parts.signOut.afterService(this.request, this.question.session, this.stored, head.headers);
  }

  override reasonToCut(openEnded: boolean): string | undefined {
    return this.request.upgrade && openEnded ? "session_ended" : undefined;
  }
}
