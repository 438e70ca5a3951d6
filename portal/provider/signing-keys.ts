// The provider's signing keys. openid-client would wait a minute before looking for a key that it does not know, and
// by then the sign-in's code is spent; so it is served from this cache, which knows the token in hand.
import { setTimeout as sleep } from "node:timers/promises";
import { fetchProvider, ProviderDown } from "./requests.js";

interface KeySet {
  readonly keys: readonly { readonly kid?: unknown }[];
}

const MAX_AGE_MS = 5 * 60_000;
// Anyone can post a token with a made-up key ID. However many do, the provider is asked at most this often.
const MIN_GAP_MS = 1000;

export class SigningKeys {
  private set: KeySet | undefined;
  private fetchedAt = 0;
  private askedAt = Number.NEGATIVE_INFINITY;
  private pending: Promise<KeySet> | undefined;

  constructor(readonly url: string) {}

  forToken(idToken: unknown): Promise<KeySet> {
    const kid = keyIdOf(idToken);
    const fresh = performance.now() - this.fetchedAt < MAX_AGE_MS;
    if (fresh && this.set?.keys.some((key) => kid === undefined || key?.kid === kid)) return Promise.resolve(this.set);
    return this.refresh();
  }

  refresh(): Promise<KeySet> {
    this.pending ??= this.fetch().finally(() => {
      this.pending = undefined;
    });
    return this.pending;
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
    this.fetchedAt = performance.now();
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
