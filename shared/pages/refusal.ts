import { randomBytes } from "node:crypto";
import type { IncomingMessage } from "node:http";
import type { Clock } from "../clock.js";
import { type Answer, jsonAnswer, textAnswer } from "../http/answer.js";
import { isBystander, isFrame } from "../http/request-kind.js";
import type { Log } from "../log.js";
import type { Metrics } from "../metrics.js";
import type { Site } from "./branding.js";
import { html } from "./html.js";
import { languageOf } from "./language.js";
import { pageAnswer } from "./page.js";
import { REFUSAL_WORDING, type RefusalKind, type Wording } from "./refusal-wording.js";

export interface RefusalDetails {
  /** Where the next step leads; the start page unless given. */
  readonly link?: string;
  /** Replaces the failure's usual status. */
  readonly status?: number;
  /** Named on the page and in the log. */
  readonly account?: string;
  readonly ticketId?: string | undefined;
  readonly headers?: Readonly<Record<string, string>>;
  readonly cookies?: readonly string[];
}

/** Thrown by a route, or passed to `answerRefusal`. */
export class Refusal {
  constructor(
    readonly kind: RefusalKind,
    /** A stable code, for the log, the metrics and JSON answers. Never text from a client. */
    readonly reason: string,
    /** For the log alone: the cause and the mend. */
    readonly detail: string,
    readonly details: RefusalDetails = {},
  ) {}

  /** Adds the details that this refusal does not have yet. */
  orElse(details: RefusalDetails): Refusal {
    return new Refusal(this.kind, this.reason, this.detail, { ...details, ...this.details });
  }
}

/** What the portal and the sidecar have in common. */
export interface Program {
  readonly clock: Clock;
  readonly log: Log;
  readonly metrics: Metrics | undefined;
  readonly site: Site;
  /** The URL of the start page. */
  readonly home: string;
}

/** A prefetch, an image, a frame or a link checker must neither begin a sign-in nor spend one. `link` is for a person. */
export function requireOwnVisit(request: IncomingMessage, link: string): void {
  if (!isBystander(request)) return;
  const detail =
    "only a person's own visit may begin or finish a sign-in, and this is a prefetch, a HEAD or a part of a page";
  throw new Refusal(isFrame(request.headers) ? "framed" : "sign_in_needed", "not_a_visit", detail, { link });
}

/** Logs and counts a refusal, and gives the reference that finds its line. */
export function noteRefusal({ log, metrics }: Program, { kind, reason, detail, details }: Refusal): string {
  const { status = REFUSAL_WORDING[kind].status, account, ticketId } = details;
  const reference = randomBytes(4).toString("hex");
  const level = status >= 500 ? "error" : reason === "no_session" || reason === "not_a_visit" ? "info" : "warn";
  log[level]({ reason, detail, status, reference, user: account, ticket_id: ticketId }, "refused");
  metrics?.refused(reason);
  return reference;
}

/** Notes a refusal, and words it for whoever asked. */
export function answerRefusal(program: Program, request: IncomingMessage, refusal: Refusal): Answer {
  const wording: Wording = REFUSAL_WORDING[refusal.kind];
  const { link = program.home, status = wording.status, account, headers, cookies = [] } = refusal.details;
  const { reason } = refusal;
  const reference = noteRefusal(program, refusal);
  const language = languageOf(request.headers["accept-language"]);
  const [title, template, step] = wording.words[language];
  const sentence = template.replace("{account}", () => account ?? "");
  const accept = request.headers.accept ?? "";
  let answer: Answer;
  if (accept.includes("json") && !accept.includes("text/html")) {
    answer = jsonAnswer(status, { error: reason, message: sentence, next: link, reference, time: program.clock() });
  } else if (wording.forPrograms && !accept.includes("text/html")) {
    answer = textAnswer(status, `${title}\n${sentence}\n${step}: ${link}\nReference: ${reference}`);
  } else {
    // A refusal has no form, so it may be framed; but the pages that its link leads to may not.
    const framed = isFrame(request.headers);
    const target = (framed || wording.newTab) && html` target="_blank"`;
    const content = html`<p>${sentence}</p>\n<a class="button" href="${link}"${target}>${step}</a>`;
    answer = pageAnswer(program.site, language, {
      status,
      title,
      content,
      reference,
      framedBy: framed ? "*" : undefined,
    });
  }
  return { ...answer, headers: { ...answer.headers, ...headers }, cookies };
}
