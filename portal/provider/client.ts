// The OpenID Connect client: where to send a person, and what their return proves.
import { createHash, webcrypto } from "node:crypto";
import * as client from "openid-client";
import type { Clock } from "../../shared/clock.js";
import { type ClientCertificate, isEntra, type OidcSettings } from "../settings/oidc.js";
import type { SignIn } from "../sign-in/pending.js";
import { Discovery, type Provider } from "./discovery.js";
import { fetchProvider, PROVIDER_TIMEOUT } from "./requests.js";

export class OpenIdClient {
  readonly discovery: Discovery;

  constructor(
    private readonly settings: OidcSettings,
    private readonly redirectUri: string,
    clock: Clock,
  ) {
    this.discovery = new Discovery(settings, clock);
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

  /** Gives the claims of a verified ID token, or throws. */
  async finish({ state, nonce, verifier }: SignIn, parameters: URLSearchParams): Promise<client.IDToken> {
    const provider = await this.discovery.known();
    const url = new URL(this.redirectUri);
    let idToken: unknown = parameters.get("id_token");
    const configuration = this.configure(provider, await this.authentication(provider));
    configuration[client.customFetch] = async (resource, options) => {
      if (options.method === "GET") return Response.json(await provider.keys.forToken(idToken));
      const response = await fetchProvider(resource, options as RequestInit);
      const body: unknown = await response
        .clone()
        .json()
        .catch(() => undefined);
      idToken = (body as { id_token?: unknown } | undefined)?.id_token;
      return response;
    };

    if (this.settings.flow === "id_token") {
      url.hash = parameters.toString();
      return client.implicitAuthentication(configuration, url, nonce, { expectedState: state });
    }
    url.search = parameters.toString();
    // In the code flow the library trusts TLS and skips the signature, unless told this.
    client.enableNonRepudiationChecks(configuration);
    const checks = { pkceCodeVerifier: verifier, expectedState: state, expectedNonce: nonce, idTokenExpected: true };
    return (await client.authorizationCodeGrant(configuration, url, checks)).claims() as client.IDToken;
  }

  async endSessionUrl(): Promise<string | undefined> {
    const provider = await this.discovery.live();
    return provider.metadata.end_session_endpoint && client.buildEndSessionUrl(this.configure(provider)).href;
  }

  private configure({ metadata }: Provider, authentication?: client.ClientAuth): client.Configuration {
    const configuration = new client.Configuration(metadata, this.settings.clientId, undefined, authentication);
    configuration.timeout = PROVIDER_TIMEOUT;
    // Every endpoint has already been held to our own rule: HTTPS, or loopback.
    client.allowInsecureRequests(configuration);
    if (this.settings.flow === "id_token") client.useIdTokenResponseType(configuration);
    return configuration;
  }

  private async authentication({ metadata }: Provider): Promise<client.ClientAuth> {
    const { credential } = this.settings;
    if (credential === undefined) return client.None();
    if (typeof credential !== "string") return certificateAssertion(credential, metadata.token_endpoint);
    const methods = metadata.token_endpoint_auth_methods_supported;
    const onlyBasic = methods?.includes("client_secret_basic") && !methods.includes("client_secret_post");
    return onlyBasic ? client.ClientSecretBasic(credential) : client.ClientSecretPost(credential);
  }
}

// private_key_jwt as Entra ID asks for it: PS256, the certificate's thumbprint, and the token endpoint as audience.
async function certificateAssertion(
  { certificate, key }: ClientCertificate,
  audience?: string,
): Promise<client.ClientAuth> {
  const der = key.export({ format: "der", type: "pkcs8" });
  const signer = await webcrypto.subtle.importKey("pkcs8", der, { name: "RSA-PSS", hash: "SHA-256" }, false, ["sign"]);
  return client.PrivateKeyJwt(signer, {
    [client.modifyAssertion]: (header, payload) => {
      header.typ = "JWT";
      header["x5t#S256"] = createHash("sha256").update(certificate.raw).digest("base64url");
      payload.aud = audience;
    },
  });
}
