import { hash, KeyObject } from "node:crypto";

/** Tells whether two sets of settings are the same. They hold a random key, so it gives none of their secrets away. */
export function fingerprint(settings: object): string {
  const plain = (key: string, value: unknown): unknown => {
    // A certificate is renewed without a reload.
    if (key === "pem") return undefined;
    if (value instanceof KeyObject) return value.export({ format: "jwk" });
    return value instanceof Map || value instanceof Set ? [...value] : value;
  };
  return hash("sha256", JSON.stringify(settings, plain), "base64url");
}
