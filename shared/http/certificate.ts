// The certificate that a program serves HTTPS with, and its renewal.
import { createPrivateKey, X509Certificate } from "node:crypto";
import type { Server } from "node:tls";
import { describe, type Log } from "../log.js";
import { Invalid } from "../settings/error.js";
import type { SettingsReader } from "../settings/reader.js";
import { readTextFile } from "../settings/text-file.js";

export interface Certificate {
  readonly certFile: string;
  readonly keyFile: string;
  readonly pem: { readonly cert: string; readonly key: string };
}

const POLL_MS = 5000;

export function pemCertificate(value: unknown): X509Certificate {
  try {
    return new X509Certificate(String(value));
  } catch {
    throw new Invalid("is not a PEM certificate; it must hold -----BEGIN CERTIFICATE-----");
  }
}

export function readCertificate(reader: SettingsReader, certKey: string, keyKey: string): Certificate | undefined {
  if (reader.has(certKey) !== reader.has(keyKey)) reader.problem(certKey, `and ${keyKey} go together; set both`);
  const cert = reader.file(certKey, String);
  const key = reader.file(keyKey, String);
  if (cert === undefined || key === undefined) return undefined;
  try {
    checkPair(cert, key);
  } catch (error) {
    reader.problem(certKey, `and ${keyKey} must name a PEM certificate and its unencrypted key (${describe(error)})`);
  }
  return { certFile: reader.path(certKey) ?? "", keyFile: reader.path(keyKey) ?? "", pem: { cert, key } };
}

/** Looks at the files every few seconds, and whenever the returned function is called. */
export function followRenewals(server: Server, { certFile, keyFile, pem }: Certificate, log: Log): () => void {
  let current = pem;
  let lastFault = "";
  const look = (): void => {
    try {
      const found = { cert: readTextFile(certFile).trim(), key: readTextFile(keyFile).trim() };
      if (found.cert !== current.cert || found.key !== current.key) {
        const { validTo } = checkPair(found.cert, found.key);
        server.setSecureContext(found);
        current = found;
        log.info({ valid_until: validTo }, "certificate renewed");
      }
      lastFault = "";
    } catch (error) {
      const detail = `the certificate or its key: ${describe(error)}`;
      if (detail !== lastFault) log.error({ detail }, "certificate not renewed; keeping the last good one");
      lastFault = detail;
    }
  };
  const timer = setInterval(look, POLL_MS).unref();
  server.once("close", () => clearInterval(timer));
  return look;
}

function checkPair(cert: string, key: string): X509Certificate {
  const certificate = new X509Certificate(cert);
  if (!certificate.checkPrivateKey(createPrivateKey(key))) throw new Error("the key is not the certificate's");
  return certificate;
}
