// The [oidc] table.
import { createPrivateKey, type KeyObject, type X509Certificate } from "node:crypto";
import { pemCertificate } from "../../shared/http/certificate.js";
import { Invalid } from "../../shared/settings/error.js";
import * as values from "../../shared/settings/parsers.js";
import type { Section } from "../../shared/settings/reader.js";
import { emailDomain } from "./registry.js";

export interface Endpoints {
  readonly authorization_endpoint: string;
  readonly jwks_uri: string;
  readonly token_endpoint: string | undefined;
  readonly end_session_endpoint: string | undefined;
}

export interface ClientCertificate {
  readonly certificate: X509Certificate;
  readonly key: KeyObject;
}

export interface IdentitySettings {
  readonly userId: "local_part" | "email" | `claim:${string}`;
  readonly emailClaim: string;
  /** May be empty only when the user ID is a named claim. */
  readonly allowedDomains: readonly string[];
  readonly allowGuests: boolean;
}

export interface OidcSettings extends IdentitySettings {
  readonly issuer: string;
  readonly clientId: string;
  readonly flow: "code" | "id_token";
  /** A secret or a certificate; absent in the id_token flow. */
  readonly credential: string | ClientCertificate | undefined;
  /** Absent when they are to be discovered. */
  readonly endpoints: Endpoints | undefined;
  readonly scopes: readonly string[];
  readonly prompt: string | undefined;
}

const NEEDS_PROFILE = ["oid", "preferred_username"];
const PROMPT = /^(none|login|consent|select_account)( (login|consent|select_account))*$/;

export function readOidc(section: Section): OidcSettings {
  const flow = section.optional("flow", values.oneOf("code", "id_token")) ?? "code";
  const identity = readIdentity(section);
  return {
    ...identity,
    issuer: section.required(
      "issuer",
      issuer,
      "the provider's issuer, such as https://login.microsoftonline.com/TENANT-ID/v2.0",
    ),
    clientId: section.required("client_id", values.text, "the application (client) ID"),
    flow,
    credential: readCredential(section, flow),
    endpoints: readEndpoints(section, flow),
    scopes: readScopes(section, identity),
    prompt: section.optional("prompt", values.matching(PROMPT, "login, select_account, consent or none")),
  };
}

export function isEntra(url: string): boolean {
  return /^https:\/\/login\.(partner\.)?microsoftonline\.(com|cn|us)\//i.test(url);
}

export function issuer(value: unknown): string {
  const url = values.secureUrl(value);
  if (url.search || url.pathname.includes("/.well-known/"))
    throw new Invalid("must end before /.well-known/ or any query");
  if (isEntra(url.href) && /^\/(common|organizations|consumers)(\/|$)/i.test(url.pathname)) {
    throw new Invalid("stands for every tenant; use your own, https://login.microsoftonline.com/TENANT-ID/v2.0");
  }
  return values.text(value);
}

function readIdentity(section: Section): IdentitySettings {
  const source = values.matching(
    /^(local_part|email|claim:\S+)$/,
    '"local_part", "email" or a claim such as "claim:oid"',
  );
  const userId = (section.optional("user_id", source) ?? "local_part") as IdentitySettings["userId"];
  const key = "allowed_email_domains";
  const domains = userId.startsWith("claim:")
    ? section.optional(key, values.arrayOf(emailDomain))
    : section.required(key, values.arrayOf(emailDomain), 'a list such as ["stu.example.org"]');
  if (domains?.length === 0) section.problem(key, "is empty; name at least one domain");
  const allowedDomains = [...new Set(domains)];
  const shared = section.optional("domains_share_namespace", values.flag) ?? false;
  if (userId === "local_part" && allowedDomains.length > 1 && !shared) {
    const mend = 'set user_id = "email", or domains_share_namespace = true if one name is always one person';
    section.problem(key, `has several domains, so kim@one and kim@another would be the same user; ${mend}`);
  }
  return {
    userId,
    emailClaim: section.optional("email_claim", values.text) ?? "email",
    allowedDomains,
    allowGuests: section.optional("allow_guests", values.flag) ?? false,
  };
}

function readScopes(section: Section, { userId, emailClaim }: IdentitySettings): string[] {
  const claim = [userId.replace("claim:", ""), emailClaim].find((name) => NEEDS_PROFILE.includes(name));
  const scopes = section.optional("scopes", values.arrayOf(values.matching(/^\S+$/, "one scope, with no space")));
  if (scopes === undefined) return claim ? ["openid", "email", "profile"] : ["openid", "email"];
  if (!scopes.includes("openid")) section.problem("scopes", 'must include "openid"');
  if (claim && !scopes.includes("profile")) section.problem("scopes", `must include "profile", to get ${claim}`);
  return scopes;
}

function readCredential(section: Section, flow: OidcSettings["flow"]): OidcSettings["credential"] {
  const secret = section.secret("client_secret", values.text);
  const certificate = section.file("client_cert_file", pemCertificate);
  const key = section.secret("client_key", rsaKey);
  const hasCertificate = section.has("client_cert_file");
  if (hasCertificate !== section.hasSecret("client_key")) {
    section.problem("client_cert_file", "and client_key_file go together; set both");
  } else if (hasCertificate && section.hasSecret("client_secret")) {
    section.problem("client_secret", "and client_cert_file are both set; keep one");
  } else if (flow === "code" && !hasCertificate && !section.hasSecret("client_secret")) {
    section.problem(
      "client_secret",
      "is missing; set it to the secret's value, or set client_cert_file and client_key_file",
    );
  }
  if (!certificate || !key) return secret;
  if (!certificate.checkPrivateKey(key))
    section.problem("client_cert_file", "is not the certificate of the client key");
  return { certificate, key };
}

function rsaKey(value: unknown): KeyObject {
  try {
    const key = createPrivateKey(String(value));
    if (key.asymmetricKeyType === "rsa" && (key.asymmetricKeyDetails?.modulusLength ?? 0) >= 2048) return key;
  } catch {
    // Worded below, without the parser's message.
  }
  throw new Invalid("is not an unencrypted PEM RSA key of at least 2048 bits");
}

function readEndpoints(section: Section, flow: OidcSettings["flow"]): Endpoints | undefined {
  const keys = ["authorization_endpoint", "jwks_uri", "token_endpoint", "end_session_endpoint"];
  if (keys.filter((key) => section.has(key)).length === 0) return undefined;
  const url = (value: unknown): string => values.secureUrl(value).href;
  const what = "the provider's URL for it, since naming any endpoint turns discovery off";
  return {
    authorization_endpoint: section.required("authorization_endpoint", url, what),
    jwks_uri: section.required("jwks_uri", url, what),
    token_endpoint:
      flow === "code" ? section.required("token_endpoint", url, what) : section.optional("token_endpoint", url),
    end_session_endpoint: section.optional("end_session_endpoint", url),
  };
}
