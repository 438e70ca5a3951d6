import { createHash, webcrypto } from "node:crypto";
import * as client from "openid-client";
import type { ClientCertificate } from "../settings/oidc.js";

// private_key_jwt as Entra ID asks for it: PS256, the certificate's thumbprint, and the token endpoint as audience.
export async function certificateAssertion(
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
