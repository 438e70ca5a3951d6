// The OpenID Connect client: where to send a person, and what their return proves.
import * as client from "openid-client";
import type { Clock } from "../../shared/clock.js";
import type { Log } from "../../shared/log.js";
import { secureUrl } from "../../shared/settings/parsers.js";
import { type ClientCertificate, isEntra, type OidcSettings } from "../settings/oidc.js";
import type { SignIn } from "../sign-in/pending.js";
import { certificateAssertion } from "./certificate-assertion.js";
import { type Claims, claimAt } from "./claims.js";
import { Discovery, type Provider } from "./discovery.js";
import { isClientRefusal, userinfoRefusal } from "./refusals.js";
import { fetchProvider, PROVIDER_TIMEOUT } from "./requests.js";

interface Redeemed {
  readonly configuration: client.Configuration;
  readonly tokens: Awaited<ReturnType<typeof client.authorizationCodeGrant>>;
}

const SECRET_BY = { basic: client.ClientSecretBasic, post: client.ClientSecretPost } as const;

export class OpenIdClient {
  readonly discovery: Discovery;
  private secretWorksBy: keyof typeof SECRET_BY | undefined;

  constructor(
    private readonly settings: OidcSettings,
    private readonly redirectUri: string,
    clock: Clock,
    private readonly log: Log,
  ) {
    this.discovery = new Discovery(settings, clock, (detail) =>
      log.warn({ reason: "keys_stale", detail }, "using the last good keys"),
    );
  }

  async authorizationUrl(
    { state, nonce, verifier }: SignIn,
    switchAccount: boolean,
    wantsName: boolean,
  ): Promise<string> {
    const { flow, issuer, scopesGiven } = this.settings;
    const scopes = [...new Set([...this.settings.scopes, ...(wantsName && !scopesGiven ? ["profile"] : [])])];
    const parameters = new URLSearchParams({ redirect_uri: this.redirectUri, scope: scopes.join(" "), state, nonce });
    // Every provider must support `login`; `select_account` is kinder where it is known to work.
    const prompt = switchAccount ? (isEntra(issuer) ? "select_account" : "login") : this.settings.prompt;
    if (prompt) parameters.set("prompt", prompt);
    if (flow === "id_token") {
      parameters.set("response_mode", "form_post");
    } else {
      parameters.set("code_challenge", await client.calculatePKCECodeChallenge(verifier));
      parameters.set("code_challenge_method", "S256");
    }
    return client.buildAuthorizationUrl(this.configure(await this.discovery.live()), parameters).href;
  }

  /**
   * Gives the claims of a verified ID token, or throws. Those `asked` for that it lacks are looked for at userinfo, whose
   * failure matters only to the needed ones.
   */
  async finish(
    signIn: SignIn,
    parameters: URLSearchParams,
    asked: { needed: string[]; wanted: string[] },
  ): Promise<Claims> {
    const provider = await this.discovery.known();
    if (this.settings.flow === "id_token") {
      const url = Object.assign(new URL(this.redirectUri), { hash: parameters.toString() });
      const configuration = this.verifying(provider, client.None(), parameters.get("id_token"));
      return client.implicitAuthentication(configuration, url, signIn.nonce, { expectedState: signIn.state });
    }
    const { configuration, tokens } = await this.redeem(provider, signIn, parameters);
    const claims = tokens.claims() as client.IDToken;
    const lacks = (names: string[]): boolean => names.some((name) => claimAt(claims, name) === undefined);
    // Entra ID's userinfo has nothing that its token has not, and most pupils have no role to be looked for there.
    const { userinfo_endpoint: endpoint } = provider.metadata;
    if (!endpoint || !lacks(isEntra(this.settings.issuer) ? asked.needed : [...asked.needed, ...asked.wanted]))
      return claims;
    try {
      secureUrl(endpoint);
      const more = await client.fetchUserInfo(configuration, tokens.access_token, claims.sub);
      return { ...more, ...Object.fromEntries(Object.entries(claims).filter(([, value]) => value !== null)) };
    } catch (error) {
      const refusal = userinfoRefusal(error);
      if (lacks(asked.needed) || refusal.reason === "userinfo_other_subject") throw refusal;
      this.log.warn({ reason: refusal.reason, detail: refusal.detail }, "going on with the ID token's claims alone");
      return claims;
    }
  }

  async endSessionUrl(returnTo: string): Promise<string | undefined> {
    const provider = await this.discovery.live();
    const parameters: Record<string, string> = this.settings.postLogoutRedirect
      ? { post_logout_redirect_uri: returnTo }
      : {};
    return (
      provider.metadata.end_session_endpoint && client.buildEndSessionUrl(this.configure(provider), parameters).href
    );
  }

  // Metadata says how a provider can take a secret, but not how this client is registered. So the other way is tried too.
  private async redeem(
    provider: Provider,
    { state, nonce, verifier }: SignIn,
    parameters: URLSearchParams,
  ): Promise<Redeemed> {
    const { credential, clientAuth } = this.settings;
    const url = Object.assign(new URL(this.redirectUri), { search: parameters.toString() });
    const checks = { pkceCodeVerifier: verifier, expectedState: state, expectedNonce: nonce, idTokenExpected: true };
    const attempt = async (authentication: client.ClientAuth): Promise<Redeemed> => {
      const configuration = this.verifying(provider, authentication);
      // In the code flow the library trusts TLS and skips the signature, unless told this.
      client.enableNonRepudiationChecks(configuration);
      return { configuration, tokens: await client.authorizationCodeGrant(configuration, url, checks) };
    };
    if (typeof credential !== "string")
      return attempt(await certificateAssertion(credential as ClientCertificate, provider.metadata.token_endpoint));

    const methods = provider.metadata.token_endpoint_auth_methods_supported;
    const onlyBasic = methods?.includes("client_secret_basic") && !methods.includes("client_secret_post");
    const first = clientAuth ?? this.secretWorksBy ?? (onlyBasic ? "basic" : "post");
    return attempt(SECRET_BY[first](credential)).catch(async (error: unknown) => {
      if (clientAuth || !isClientRefusal(error)) throw error;
      const other = first === "post" ? "basic" : "post";
      const redeemed = await attempt(SECRET_BY[other](credential)).catch((second: unknown) => {
        if (isClientRefusal(second)) throw error;
        // The code may have been spent on the first try, but the portal itself was accepted.
        if (second instanceof client.ResponseBodyError && second.error === "invalid_grant") this.secretWorksBy = other;
        throw second;
      });
      this.secretWorksBy = other;
      return redeemed;
    });
  }

  /** A configuration that takes its signing keys from our own cache, which is shown the token in hand. */
  private verifying(provider: Provider, authentication: client.ClientAuth, posted?: unknown): client.Configuration {
    let idToken = posted;
    const configuration = this.configure(provider, authentication);
    configuration[client.customFetch] = async (resource, options) => {
      if (resource === new URL(provider.keys.url).href) return Response.json(await provider.keys.forToken(idToken));
      const response = await fetchProvider(resource, options);
      const body: unknown = await response
        .clone()
        .json()
        .catch(() => undefined);
      idToken = (body as { id_token?: unknown } | undefined)?.id_token ?? idToken;
      return response;
    };
    return configuration;
  }

  private configure({ metadata }: Provider, authentication?: client.ClientAuth): client.Configuration {
    const configuration = new client.Configuration(metadata, this.settings.clientId, undefined, authentication);
    configuration.timeout = PROVIDER_TIMEOUT;
    // Every endpoint has already been held to our own rule: HTTPS, or loopback.
    client.allowInsecureRequests(configuration);
    if (this.settings.flow === "id_token") client.useIdTokenResponseType(configuration);
    return configuration;
  }
}
