// The page that each tab asked for, kept in a signed cookie of its own while the person is away at the portal.
// The cookie's ID is the sign-in's `state`, so having it also shows that this browser began that sign-in.
// The page travels with the sign-in too, sealed, for a browser that turns out not to have the cookie.
import type { IncomingMessage } from "node:http";
import type { Clock } from "../../shared/clock.js";
import { type Cookie, CookieKind, newSignInId } from "../../shared/http/cookies.js";
import type { Keyring } from "../../shared/ticket/keys.js";
import { Sealer } from "../../shared/ticket/sealer.js";
import { escapeBytes } from "../gate/path.js";
import { Signer } from "../session/signer.js";

export interface ReturnPage {
  readonly state: string;
  readonly target: string;
}

type Fields = [state: string, target: string, expiresAt: number, used: boolean];

const TTL = 3600;
// A double click on Continue lands twice.
const TTL_ONCE_USED = 10;
// With the service's own cookies, these must fit the 8 KiB header line that nginx allows.
const BUDGET_BYTES = 5000;
const MAX_TARGET = 2000;
// Longer pages are in the cookie alone, and only until the landing: URLs and a proxy's buffers hold only so much.
const MAX_SHORT_TARGET = 450;

/**
 * `target` as a URL's path and query, if it is sure to stay on our origin and is short enough to remember.
 * Bytes outside ASCII are taken to be in `encoding`.
 */
export function localTarget(target: string | null | undefined, encoding: "latin1" | "utf8"): string | undefined {
  // Browsers read `//host` and `/\host` as another site, and skip tabs and line ends while doing so.
  if (!target || !/^\/(?![/\\])/.test(target) || /[^ -~\x80-\uffff]/.test(target)) return undefined;
  const spelled = target.replace(/[^!-~]+|["\\]/g, (run) => escapeBytes(run, encoding));
  return spelled.length <= MAX_TARGET ? spelled : undefined;
}

export class ReturnPages {
  private readonly kind: CookieKind;
  private readonly signer: Signer;
  private readonly sealer: Sealer;

  constructor(
    keyring: Keyring,
    origin: string,
    private readonly clock: Clock,
  ) {
    this.kind = new CookieKind(origin, `return_${keyring.serviceId}_`);
    this.signer = new Signer(keyring, "return");
    this.sealer = new Sealer(keyring, "page");
  }

  remember(request: IncomingMessage, target: string): { state: string; cookies: string[] } {
    const state = newSignInId();
    const cookie = this.cookieOf([state, target, this.clock() + TTL, false]);
    return { state, cookies: this.kind.add(request, cookie, TTL, BUDGET_BYTES) };
  }

  /** The page of the sign-in with this state; or with none, as from a portal that echoes none, the newest unused. */
  find(request: IncomingMessage, state: string | undefined): ReturnPage | undefined {
    for (const { id, value } of this.kind.all(request).slice(0, 100)) {
      if (state !== undefined && id !== state) continue;
      const [signedState, target = "", expiresAt = 0, used] = (this.signer.verify(value) ?? []) as Partial<Fields>;
      if (signedState === id && this.clock() < expiresAt && (state !== undefined || !used))
        return { state: id, target };
    }
    return undefined;
  }

  seal(target: string): string {
    return this.sealer.seal(target.length <= MAX_SHORT_TARGET ? [target] : []);
  }

  unseal(sealed: string | null): string | undefined {
    return this.sealer.open<[string?]>(sealed)?.[0];
  }

  markUsed({ state, target }: ReturnPage): string {
    const kept = target.length <= MAX_SHORT_TARGET ? target : "/";
    return this.kind.set(this.cookieOf([state, kept, this.clock() + TTL_ONCE_USED, true]), TTL_ONCE_USED);
  }

  private cookieOf(fields: Fields): Cookie {
    return { id: fields[0], value: this.signer.sign(fields) };
  }
}
