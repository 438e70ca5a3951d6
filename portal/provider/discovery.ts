// What the portal knows of the provider, and whether the provider is up.
import * as client from "openid-client";
import { describe } from "../../shared/log.js";
import { secureUrl } from "../../shared/settings/parsers.js";
import type { OidcSettings } from "../settings/oidc.js";
import { fetchProvider, PROVIDER_TIMEOUT, ProviderDown, providerDownIn } from "./requests.js";
import { SigningKeys } from "./signing-keys.js";

export interface Provider {
  readonly metadata: client.ServerMetadata;
  readonly keys: SigningKeys;
}

/** With no metadata to say which the provider signs with. */
const ALGORITHMS = ["RS", "PS", "ES"].flatMap((family) => [256, 384, 512].map((bits) => family + bits));

/** Seconds for which a success, and a failure, is believed. */
const UP_FOR = 10;
const DOWN_FOR = 1;

export class Discovery {
  private lastGood: Provider | undefined;
  private keys: SigningKeys | undefined;
  private attempt: Promise<Provider> | undefined;
  private believedUntil = 0;

  constructor(
    private readonly settings: OidcSettings,
    private readonly clock: () => number,
    private readonly warn: (detail: string) => void,
  ) {}

  /** The provider, seen to be up a moment ago. Throws ProviderDown. Callers share one attempt. */
  live(): Promise<Provider> {
    if (this.attempt && this.clock() < this.believedUntil) return this.attempt;
    this.believedUntil = Number.POSITIVE_INFINITY;
    this.attempt = this.discover();
    this.attempt.then(
      (provider) => {
        this.lastGood = provider;
        this.believedUntil = this.clock() + UP_FOR;
      },
      () => {
        this.believedUntil = this.clock() + DOWN_FOR;
      },
    );
    return this.attempt;
  }

  /** For a person who has just come from the provider, and so need not wait for another look at it. */
  async known(): Promise<Provider> {
    return this.lastGood ?? this.live();
  }

  private async discover(): Promise<Provider> {
    const { issuer, endpoints } = this.settings;
    const metadata = endpoints
      ? { issuer, ...endpoints, id_token_signing_alg_values_supported: ALGORITHMS }
      : await this.fetchMetadata();
    if (!this.keys || this.keys.url !== metadata.jwks_uri)
      this.keys = new SigningKeys(metadata.jwks_uri ?? "", this.clock, this.warn);
    const { keys } = this;
    // With no document to discover, the keys are what shows that the provider is up.
    await keys.forToken(undefined, endpoints ? 0 : undefined);
    return { metadata, keys };
  }

  private async fetchMetadata(): Promise<client.ServerMetadata> {
    const { issuer, clientId, flow } = this.settings;
    const base = issuer.replace(/\/$/, "");
    const url = new URL(`${base}/.well-known/openid-configuration`);
    const options = {
      [client.customFetch]: fetchProvider,
      timeout: PROVIDER_TIMEOUT,
      execute: [client.allowInsecureRequests],
    };
    const configuration = await client
      .discovery(url, clientId, undefined, undefined, options)
      .catch((error: unknown) => {
        throw (
          providerDownIn(error) ??
          new ProviderDown(`${url} is not OpenID metadata (${describe(error)}); check oidc.issuer`)
        );
      });
    const { supportsPKCE: _, ...metadata } = configuration.serverMetadata();
    // Given the document's own URL, the library leaves this to us. Its own check would accept Entra's template, and
    // with it every tenant.
    if (metadata.issuer.replace(/\/$/, "") !== base) {
      const mend = metadata.issuer.includes("{")
        ? "that is a template: use your tenant's own issuer"
        : "set oidc.issuer to that";
      throw new ProviderDown(`issuer mismatch: the provider calls itself ${metadata.issuer.slice(0, 200)}; ${mend}`);
    }
    const needed = ["authorization_endpoint", "jwks_uri", ...(flow === "code" ? ["token_endpoint"] : [])];
    for (const name of metadata.end_session_endpoint ? [...needed, "end_session_endpoint"] : needed) {
      try {
        secureUrl(metadata[name]);
      } catch {
        throw new ProviderDown(`the provider's ${name} is missing or is not HTTPS`);
      }
    }
    return metadata;
  }
}
