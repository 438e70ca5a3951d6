// The sidecar's cookie values: `1.KEY_ID.PAYLOAD.MAC`. The payload is a JSON array in base64url, which frames the
// fields; the MAC is HMAC-SHA-256 of all that comes before it, under a key derived for one purpose and one service.
import { createHmac, timingSafeEqual } from "node:crypto";
import { deriveKey, type KeyPurpose, type Keyring } from "../../shared/ticket/keys.js";

const FORMAT = /^(1\.(\d{1,3})\.([\w-]{1,3800}))\.([\w-]{43})$/;

export class Signer {
  private readonly keyId: number;
  private readonly keys: ReadonlyMap<number, Uint8Array>;

  constructor({ serviceId, keyId, keys }: Keyring, purpose: KeyPurpose) {
    this.keyId = keyId;
    this.keys = new Map([...keys].map(([id, key]) => [id, deriveKey(key, purpose, serviceId)]));
  }

  sign(fields: readonly unknown[], keyId: number = this.keyId): string {
    const key = this.keys.get(keyId);
    if (!key) throw new Error(`there is no key with ID ${keyId}`);
    const signed = `1.${keyId}.${Buffer.from(JSON.stringify(fields)).toString("base64url")}`;
    return `${signed}.${mac(key, signed)}`;
  }

  /** The fields that were signed, or nothing. */
  verify(value: string): unknown[] | undefined {
    const [, signed, keyId, payload, given] = FORMAT.exec(value) ?? [];
    const key = this.keys.get(Number(keyId));
    if (!key || !signed || !payload || !given) return undefined;
    if (!timingSafeEqual(Buffer.from(given), Buffer.from(mac(key, signed)))) return undefined;
    return JSON.parse(Buffer.from(payload, "base64url").toString());
  }
}

function mac(key: Uint8Array, signed: string): string {
  return createHmac("sha256", key).update(signed).digest("base64url");
}
