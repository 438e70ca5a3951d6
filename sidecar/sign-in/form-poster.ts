// Posts a form to the service in the browser's place, which with no JavaScript would take the person another press.
import type { Request } from "../../shared/http/request.js";
import { asSetFrom } from "../../shared/http/set-cookie.js";
import type { Refusal } from "../../shared/pages/refusal.js";
import type { RequestHeaders } from "../headers/request-headers.js";
import type { ReverseProxy, ServiceAnswer } from "../proxy/reverse-proxy.js";
import type { Session } from "../session/cookie.js";
import type { UserSeparation } from "../session/separate-users.js";

export interface Posted extends ServiceAnswer {
  /** The Set-Cookie values that leave the browser as if it had posted, whichever of our URLs hands them over. */
  readonly browserCookies: string[];
}

const PASSED_ON = ["cookie", "user-agent", "accept-language"] as const;

export class FormPoster {
  constructor(
    private readonly proxy: Pick<ReverseProxy, "post">,
    private readonly requestHeaders: RequestHeaders,
    private readonly separation: UserSeparation | undefined,
  ) {}

  /** Throws a Refusal if the service does not answer. */
  async post(
    request: Request,
    session: Session | undefined,
    path: string,
    form: Record<string, string>,
  ): Promise<Posted> {
    const rawHeaders = PASSED_ON.flatMap((name) => (request.headers[name] ? [name, request.headers[name]] : []));
    rawHeaders.push("Content-Type", "application/x-www-form-urlencoded");
    const sorted = this.separation?.sort(request, session);
    const client = { socket: request.socket, headers: request.headers, rawHeaders };
    const headers = this.requestHeaders.forService(client, session, sorted?.withheld);
    const answer = await this.proxy
      .post(path, headers, new URLSearchParams(form).toString())
      .catch((refusal: Refusal) => {
        throw refusal.orElse({ account: session?.user, ticketId: session?.ticketId });
      });
    const marks = (sorted && this.separation?.marksFor(request, sorted, answer.cookies, path)) ?? [];
    return { ...answer, browserCookies: [...answer.cookies.map((line) => asSetFrom(line, path)), ...marks] };
  }
}
