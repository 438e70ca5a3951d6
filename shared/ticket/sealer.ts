// Whatever else a browser carries for us and may neither read nor change: base64url of a version byte, a key ID, a
// nonce, and a JSON array under XChaCha20-Poly1305 with a key derived for one purpose and one service.
import { xchacha20poly1305 } from "@noble/ciphers/chacha.js";
import { randomBytes } from "@noble/hashes/utils.js";
import { deriveKey, type KeyPurpose, type Keyring } from "./keys.js";

const VERSION = 1;
const SEALED_AT = 2 + 24;
const MAX_LENGTH = 8192;

export class Sealer {
  private readonly keyId: number;
  private readonly keys: ReadonlyMap<number, Uint8Array>;

  constructor({ serviceId, keyId, keys }: Keyring, purpose: KeyPurpose) {
    this.keyId = keyId;
    this.keys = new Map([...keys].map(([id, key]) => [id, deriveKey(key, purpose, serviceId)]));
  }

  /** It opens only with the same `boundTo`. */
  seal(fields: readonly unknown[], boundTo = "", keyId: number = this.keyId): string {
    const key = this.keys.get(keyId);
    if (!key) throw new Error(`there is no key with ID ${keyId}`);
    const nonce = randomBytes(24);
    const sealed = xchacha20poly1305(key, nonce, Buffer.from(boundTo)).encrypt(Buffer.from(JSON.stringify(fields)));
    return Buffer.concat([Buffer.of(VERSION, keyId), nonce, sealed]).toString("base64url");
  }

  /** The fields that were sealed, or nothing. */
  open<Fields extends unknown[]>(text: string | null | undefined, boundTo = ""): Fields | undefined {
    if (!text || text.length > MAX_LENGTH) return undefined;
    const wire = Buffer.from(text, "base64url");
    const key = this.keys.get(wire[1] ?? -1);
    if (!key || wire[0] !== VERSION || wire.toString("base64url") !== text) return undefined;
    try {
      const cipher = xchacha20poly1305(key, wire.subarray(2, SEALED_AT), Buffer.from(boundTo));
      return JSON.parse(Buffer.from(cipher.decrypt(wire.subarray(SEALED_AT))).toString());
    } catch {
      return undefined;
    }
  }
}
