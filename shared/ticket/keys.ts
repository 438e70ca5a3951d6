import { hkdf } from "@noble/hashes/hkdf.js";
import { sha256 } from "@noble/hashes/sha2.js";
import { randomBytes } from "@noble/hashes/utils.js";

export const KEY_BYTES = 32;

export type KeyPurpose =
  | "session"
  | "return"
  | "sign-in"
  | "profile"
  | "page"
  | "used"
  | "notice"
  | "check"
  | "openid-key"
  | "openid-code"
  | "openid-access";

export interface Keyring {
  readonly serviceId: string;
  /** The key that signs and seals. */
  readonly keyId: number;
  /** Every accepted key, that one included. */
  readonly keys: ReadonlyMap<number, Uint8Array>;
}

/** A fresh key, in base64. */
export function generateKey(): string {
  return Buffer.from(randomBytes(KEY_BYTES)).toString("base64");
}

/** HKDF-HMAC-SHA-256. Neither a purpose nor a service ID holds a zero byte, so the info has one reading. */
export function deriveKey(serviceKey: Uint8Array, purpose: KeyPurpose, serviceId: string): Uint8Array {
  return hkdf(sha256, serviceKey, undefined, Buffer.from(`dp42ik v1 ${purpose}\0${serviceId}`), KEY_BYTES);
}
