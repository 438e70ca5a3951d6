// Sign-ins under way. Each lives in a sealed cookie of its own, so that tabs do not disturb each other and any replica
// can finish what another began.
import type { IncomingMessage } from "node:http";
import { sealData, unsealData } from "iron-session";
import { randomNonce, randomPKCECodeVerifier } from "openid-client";
import type { Clock } from "../../shared/clock.js";
import { ageOfSignInId, CookieKind, newSignInId } from "../../shared/http/cookies.js";
import { Refusal } from "../../shared/pages/refusal.js";
import type { PortalSettings } from "../settings/config-file.js";
import { type Begun, readState, writeState } from "./state.js";

export interface SignIn {
  readonly version: 1;
  /** The OpenID state, which starts with the cookie's ID. */
  readonly state: string;
  readonly nonce: string;
  readonly verifier: string;
  /** The `state` that the service sent, to be echoed. */
  readonly serviceState: string | undefined;
  readonly expiresAt: number;
}

export const TTL = 600;
// About ten sign-ins, within the 8 KiB header line that nginx allows.
const BUDGET_BYTES = 7000;

export class PendingSignIns {
  private readonly kind: CookieKind;
  private readonly seal: { readonly password: string; readonly ttl: number };

  constructor(
    { baseUrl, cookieSecret, oidc }: PortalSettings,
    private readonly clock: Clock,
  ) {
    // The provider's form post is cross-site, and a Lax cookie would not come with it.
    this.kind = new CookieKind(baseUrl, "signin_", oidc.flow === "id_token" ? "none" : "lax");
    this.seal = { password: cookieSecret, ttl: TTL };
  }

  async begin(request: IncomingMessage, begun: Begun): Promise<{ signIn: SignIn; cookies: string[] }> {
    const id = newSignInId();
    const signIn: SignIn = {
      version: 1,
      state: writeState(id, begun),
      nonce: randomNonce(),
      verifier: randomPKCECodeVerifier(),
      serviceState: begun.serviceState,
      expiresAt: this.clock() + TTL,
    };
    const value = await sealData(signIn, this.seal);
    return { signIn, cookies: this.kind.add(request, { id, value }, TTL, BUDGET_BYTES) };
  }

  /** Gives this browser's sign-in with that state and the cookie that clears it, or throws a Refusal. */
  async open(request: IncomingMessage, state: string): Promise<{ signIn: SignIn; cookies: string[] }> {
    const { id } = readState(state);
    const cookie = this.kind.find(request, id);
    if (!cookie) {
      const detail =
        ageOfSignInId(id) >= TTL
          ? `the sign-in began ${ageOfSignInId(id)} s ago, and lasts ${TTL}`
          : "this browser has no cookie for the sign-in: it was finished before, began elsewhere, or cookies are blocked";
      throw new Refusal("sign_in_lost", "sign_in_unknown", detail);
    }
    const cookies = [this.kind.clear(cookie.id)];
    // iron-session gives {} for some bad seals and throws for others, and honours a seal 60 s past its time.
    const signIn = await unsealData<Partial<SignIn>>(cookie.value, this.seal).catch((): Partial<SignIn> => ({}));
    if (signIn.version !== 1 || signIn.state !== state) {
      const detail =
        "the sign-in's cookie does not open or does not fit the state; do all replicas share cookie_secret?";
      throw new Refusal("sign_in_lost", "sign_in_invalid", detail, { cookies });
    }
    return { signIn: signIn as SignIn, cookies };
  }

  refuseIfExpired({ expiresAt }: SignIn): void {
    if (this.clock() >= expiresAt) throw new Refusal("expired", "sign_in_expired", `the sign-in took over ${TTL} s`);
  }
}
