// Keeps one person's cookies, cached pages and storage from the next person at the same browser.
// docs/shared-computers.md explains the three cookies. None is signed: they guard against a mix-up, and whoever could
// edit them could as well read the service's own.
import { hash } from "node:crypto";
import type { IncomingMessage } from "node:http";
import type { Clock } from "../../shared/clock.js";
import { CookieKind, OWN_COOKIE } from "../../shared/http/cookies.js";
import { pathOf } from "../../shared/http/request.js";
import { readSetCookie, trimCookie } from "../../shared/http/set-cookie.js";
import type { ResponseHead } from "../headers/response-headers.js";
import type { Session } from "./cookie.js";

type Asking = Pick<IncomingMessage, "method" | "headers">;

/** The service's cookies in one request. */
export interface SortedCookies {
  /** The tag of whoever is asking. */
  readonly person: string;
  /** `name=value` of those that are someone else's, or might be. */
  readonly withheld?: ReadonlySet<string>;
  /** Set-Cookie values that make this person the owner of cookies that had none. */
  readonly claims?: readonly string[];
}

interface Mark {
  readonly slot: string;
  readonly person: string;
  readonly digest: string;
}

const DIGEST_LENGTH = 8;
const NOBODY = "-".repeat(DIGEST_LENGTH);
const MAX_MARKS = 32;
const MAX_EXPIRED = 20;
/** The longest that browsers keep a cookie. */
const LASTING = 400 * 86400;

export class UserSeparation {
  // They are SameSite=None because the service's own cookies may be. Marks are shared by the sidecars of one host name,
  // as the cookies that they mark are.
  private readonly owner: CookieKind;
  private readonly present: CookieKind;
  private readonly marks: CookieKind;
  private readonly secure: string;
  private readonly tags = new WeakMap<Session, string>();

  constructor(
    serviceId: string,
    origin: string,
    private readonly clock: Clock,
  ) {
    this.owner = new CookieKind(origin, `owner_${serviceId}`, "none");
    this.present = new CookieKind(origin, `present_${serviceId}`, "none");
    this.marks = new CookieKind(origin, "mark_", "none");
    this.secure = origin.startsWith("https:") ? "; Secure" : "";
  }

  sort(request: Asking, session: Session | undefined): SortedCookies {
    const header = request.headers.cookie ?? "";
    const person = session ? this.tagOf(session) : this.presentIn(request);
    const owner = this.owner.valueIn(header);
    const alone = owner === undefined || owner === `1.${person}`;
    if (alone && this.allMarksAre(person, header)) return { person };

    const marks = this.marksIn(header);
    const withheld = new Set<string>();
    const claims: string[] = [];
    // Browsers list the cookies of one path oldest first, so those after the owner cookie were made in its owner's time.
    let ownersTime = false;
    for (const pair of pairsIn(header)) {
      if (OWN_COOKIE.test(pair)) {
        ownersTime ||= pair === `${this.owner.prefix}=1.${person}.shared`;
        continue;
      }
      const digest = digestOf(pair);
      const its = marks.filter((mark) => mark.digest === digest);
      if (its.some((mark) => mark.person === person)) continue;
      const unowned = its.find((mark) => mark.person === NOBODY);
      if (unowned) claims.push(this.mark({ ...unowned, person }, `; Max-Age=${LASTING}`));
      else if (its.length > 0 || !(alone || ownersTime)) withheld.add(pair);
    }
    return { person, withheld, claims: claims.slice(0, MAX_MARKS) };
  }

  /** Adds our headers to those of the service's answer. */
  amend(request: Asking, sorted: SortedCookies, target: string, status: number, head: ResponseHead): void {
    if (head.cookies.length > 0 || sorted.claims?.length) {
      for (const line of this.marksFor(request, sorted, head.cookies, pathOf(target)))
        head.headers.push("Set-Cookie", line);
    }
    // A 304's headers would replace those of the page that the browser has, which may be the service's own.
    const storable = (request.method === "GET" || request.method === "HEAD") && status !== 304 && status !== 101;
    // Vary keeps the service's 304 from reviving the last person's copy.
    if (storable && !head.mentionsCaching && sorted.person !== NOBODY)
      head.headers.push("Cache-Control", "private, no-cache", "Vary", "Cookie");
  }

  /** The Set-Cookie values that go with the service's own, which it sent in answer to a request for `path`. */
  marksFor(request: Asking, { person, claims = [] }: SortedCookies, lines: readonly string[], path: string): string[] {
    const fresh = new Map<string, string>();
    for (const line of lines.slice(-MAX_MARKS)) {
      const cookie = readSetCookie(line, path);
      const slot = digestOf(`${cookie.name};${cookie.path};${cookie.domain}`);
      fresh.set(slot, this.mark({ slot, person, digest: digestOf(cookie.pair) }, cookie.lifetime));
    }
    const surplus = this.marksIn(request.headers.cookie ?? "")
      .filter(({ slot }) => !fresh.has(slot))
      .sort((a, b) => Number(a.person === person) - Number(b.person === person))
      .reverse()
      .slice(MAX_MARKS - fresh.size, 2 * MAX_MARKS);
    return [...claims, ...surplus.map(({ slot }) => this.marks.clear(slot)), ...fresh.values()];
  }

  /** What to answer when a person has signed in. */
  arrive(request: Asking, session: Session): { cookies: string[]; headers: Record<string, string> } {
    const header = request.headers.cookie ?? "";
    const person = this.tagOf(session);
    const owner = this.owner.valueIn(header);
    const marks = this.marksIn(header);
    const cookies = [this.present.set({ id: "", value: `1.${person}.${session.expiresAt}` })];
    const same = owner?.startsWith(`1.${person}`) ?? marks.every((mark) => [person, NOBODY].includes(mark.person));
    if (same) return { cookies: [...cookies, this.ownedBy(owner ?? `1.${person}`)], headers: {} };

    // Cookies with no mark were set by a script. They go with the storage, so that this person's scripts start afresh.
    const expired = pairsIn(header)
      .filter((pair) => !OWN_COOKIE.test(pair) && !marks.some(({ digest }) => digest === digestOf(pair)))
      .flatMap((pair) => /^[!-<>-~]{1,200}=/.exec(pair) ?? [])
      .slice(0, MAX_EXPIRED)
      .map((start) => `${start}; Max-Age=0; Path=/${this.secure}`);
    return {
      // Cleared first, because a cookie that is only replaced can keep its age.
      cookies: [...cookies, ...expired, this.owner.clear(""), this.ownedBy(`1.${person}.shared`)],
      headers: { "Clear-Site-Data": '"cache", "storage"' },
    };
  }

  /** The Set-Cookie values of a sign-out. */
  leave(request: Asking, session: Session | undefined): string[] {
    const unowned = session && this.owner.valueIn(request.headers.cookie ?? "") === undefined;
    return [this.present.clear(""), ...(unowned ? [this.ownedBy(`1.${this.tagOf(session)}`)] : [])];
  }

  private tagOf(session: Session): string {
    let tag = this.tags.get(session);
    if (tag === undefined) {
      tag = digestOf(Buffer.from(session.user));
      this.tags.set(session, tag);
    }
    return tag;
  }

  // A POST from another site, such as a provider's to the service's own sign-in, comes without the session cookie.
  private presentIn({ method, headers }: Asking): string {
    const crossSite = (headers["sec-fetch-site"] ?? (method === "POST" && "cross-site")) === "cross-site";
    const [, person = "", until] = this.present.valueIn(headers.cookie ?? "")?.split(".") ?? [];
    return crossSite && /^[\w-]{8}$/.test(person) && this.clock() < Number(until) ? person : NOBODY;
  }

  // Nearly every request ends here, with no digest taken.
  private allMarksAre(person: string, header: string): boolean {
    const { prefix } = this.marks;
    const toPerson = prefix.length + DIGEST_LENGTH + "=1.".length;
    for (let at = header.indexOf(prefix); at >= 0; at = header.indexOf(prefix, at + toPerson)) {
      if (!header.startsWith(person, at + toPerson)) return false;
    }
    return true;
  }

  /** Oldest first. */
  private marksIn(header: string): Mark[] {
    const { prefix } = this.marks;
    const marks: Mark[] = [];
    for (const pair of pairsIn(header)) {
      const found = pair.startsWith(prefix) && /^([\w-]{8})=1\.([\w-]{8})\.([\w-]{8})$/.exec(pair.slice(prefix.length));
      const [, slot, person, digest] = found || [];
      if (slot && person && digest) marks.push({ slot, person, digest });
    }
    return marks.slice(-4 * MAX_MARKS);
  }

  private mark({ slot, person, digest }: Mark, lifetime: string): string {
    return this.marks.set({ id: slot, value: `1.${person}.${digest}` }) + lifetime;
  }

  private ownedBy(value: string): string {
    return this.owner.set({ id: "", value: value.replace(/[^\w.-]/g, "") }, LASTING);
  }
}

function pairsIn(header: string): string[] {
  return header.split(";").map(trimCookie);
}

function digestOf(data: string | Buffer): string {
  return hash("sha256", data, "base64url").slice(0, DIGEST_LENGTH);
}
