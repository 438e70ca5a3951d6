// The provider's signing keys. openid-client would wait a minute before looking for a key that it does not know, and
// by then the sign-in's code is spent; so it is served from this cache, which knows the token in hand.
import { setTimeout as sleep } from "node:timers/promises";
import type { Clock } from "../../shared/clock.js";
import { describe } from "../../shared/log.js";
import { fetchProvider, ProviderDown } from "./requests.js";

interface KeySet {
  readonly keys: readonly { readonly kid?: unknown }[];
}

/** Seconds for which the keys are fresh, for which they serve while no others can be had, and between tries then. */
const FRESH_FOR = 300;
const KEPT_FOR = 86400;
const RETRY_AFTER = 30;
// Anyone can post a token with a made-up key ID. However many do, the provider is asked at most this often.
const MIN_GAP_MS = 1000;

export class SigningKeys {
  private set: KeySet | undefined;
  private fetchedAt = 0;
  private failedAt = 0;
  private askedAt = Number.NEGATIVE_INFINITY;
  private pending: Promise<KeySet> | undefined;

  constructor(
    readonly url: string,
    private readonly clock: Clock,
    private readonly warn: (detail: string) => void,
  ) {}

  async forToken(idToken: unknown, maxAge: number = FRESH_FOR): Promise<KeySet> {
    const kid = keyIdOf(idToken);
    const age = this.clock() - this.fetchedAt;
    const kept =
      age < KEPT_FOR && this.set?.keys.some((key) => kid === undefined || key?.kid === kid) ? this.set : undefined;
    if (kept && (age < maxAge || this.clock() < this.failedAt + RETRY_AFTER)) return kept;
    this.pending ??= this.fetch().finally(() => {
      this.pending = undefined;
    });
    return this.pending.catch((error: unknown) => {
      if (!kept) throw error;
      if (this.failedAt !== this.clock())
        this.warn(`${describe(error)}; the keys fetched ${age} s ago serve for a day`);
      this.failedAt = this.clock();
      return kept;
    });
  }

  private async fetch(): Promise<KeySet> {
    await sleep(Math.max(0, this.askedAt + MIN_GAP_MS - performance.now()));
    this.askedAt = performance.now();
    const response = await fetchProvider(this.url);
    const set = (await response.json().catch(() => undefined)) as KeySet | undefined;
    if (!response.ok || !Array.isArray(set?.keys)) {
      throw new ProviderDown(`${this.url} answered ${response.status} with no signing keys; check jwks_uri`);
    }
    this.set = set;
    this.fetchedAt = this.clock();
    return set;
  }
}

// Unverified, and used only to decide whether to fetch.
function keyIdOf(idToken: unknown): unknown {
  try {
    return JSON.parse(Buffer.from(String(idToken).split(".")[0] ?? "", "base64url").toString()).kid;
  } catch {
    return undefined;
  }
}
