// The provider's signing keys, and the ID tokens that they sign.
import { createECDH, createPrivateKey, createPublicKey, hash, type KeyObject } from "node:crypto";
import {
  calculateJwkThumbprint,
  compactVerify,
  createLocalJWKSet,
  decodeJwt,
  type JWK,
  type JWTPayload,
  SignJWT,
} from "jose";
import { deriveKey, type Keyring } from "../../shared/ticket/keys.js";
import type { Grant } from "./grants.js";

const TTL = 300;

export interface IdTokens {
  readonly algorithm: "ES256" | "RS256";
  readonly keySet: { readonly keys: JWK[] };
  /** `code` is one that travels beside the token. */
  sign(grant: Grant, now: number, code?: string): Promise<string>;
  /** The claims of a token of ours, expired or not. */
  read(token: string): Promise<JWTPayload | undefined>;
}

export async function idTokensFor(
  issuer: string,
  clientId: string,
  keyring: Keyring,
  rsaKey?: KeyObject,
): Promise<IdTokens> {
  const algorithm = rsaKey ? "RS256" : "ES256";
  const derived = (key: Uint8Array): KeyObject => ellipticKey(deriveKey(key, "openid-key", keyring.serviceId));
  const signer = rsaKey ?? derived(keyring.keys.get(keyring.keyId) as Uint8Array);
  const publish = async (key: KeyObject): Promise<JWK> => {
    const jwk = createPublicKey(key).export({ format: "jwk" }) as JWK;
    return { ...jwk, kid: await calculateJwkThumbprint(jwk), alg: algorithm, use: "sig" };
  };
  // The extra keys are published too, so that every replica vouches for the others during a rotation.
  const keySet = {
    keys: await Promise.all((rsaKey ? [rsaKey] : [...keyring.keys.values()].map(derived)).map(publish)),
  };
  const { kid } = await publish(signer);

  return {
    algorithm,
    keySet,
    sign(grant, now, code) {
      // Core 3.3.2.11: the left half of the code's hash.
      const c_hash = code && hash("sha256", code, "buffer").subarray(0, 16).toString("base64url");
      const claims = { ...claimsOf(grant), sid: grant.session.ticketId, nonce: grant.nonce, c_hash };
      return new SignJWT({ ...claims, iss: issuer, aud: clientId, iat: now, exp: now + TTL })
        .setProtectedHeader({ alg: algorithm, kid, typ: "JWT" })
        .sign(signer);
    },
    read: (token) =>
      compactVerify(token, createLocalJWKSet(keySet)).then(
        () => decodeJwt(token),
        () => undefined,
      ),
  };
}

/** Only what the portal vouched for. It does not learn that an address is verified, or when a password was typed. */
export function claimsOf({ session, scopes }: Grant): JWTPayload {
  return {
    sub: session.user,
    ...(scopes.includes("email") && { email: session.email }),
    ...(scopes.includes("profile") && { name: session.name, preferred_username: session.user }),
    ...(session.roles.length > 0 && { groups: session.roles }),
  };
}

function ellipticKey(secret: Uint8Array): KeyObject {
  const curve = createECDH("prime256v1");
  curve.setPrivateKey(secret);
  const point = curve.getPublicKey();
  const [d, x, y] = [Buffer.from(secret), point.subarray(1, 33), point.subarray(33)].map((bytes) =>
    bytes.toString("base64url"),
  );
  return createPrivateKey({ key: { kty: "EC", crv: "P-256", d, x, y }, format: "jwk" });
}
