// The [oidc] table.
import type { KeyObject, X509Certificate } from "node:crypto";
import { pemCertificate } from "../../shared/http/certificate.js";
import { Invalid } from "../../shared/settings/error.js";
import * as parsers from "../../shared/settings/parsers.js";
import type { SettingsReader } from "../../shared/settings/reader.js";
import { emailDomain } from "./registry.js";

export interface Endpoints {
  readonly authorization_endpoint: string;
  readonly jwks_uri: string;
  readonly token_endpoint: string | undefined;
  readonly userinfo_endpoint: string | undefined;
  readonly end_session_endpoint: string | undefined;
}

export interface ClientCertificate {
  readonly certificate: X509Certificate;
  readonly key: KeyObject;
}

export interface IdentitySettings {
  readonly userId: "local_part" | "email" | `claim:${string}`;
  readonly emailClaim: string;
  readonly nameClaim: string;
  readonly groupsClaim: string;
  readonly rolesClaim: string;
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
  /** How a secret is sent; absent if that is to be found out. */
  readonly clientAuth: "basic" | "post" | undefined;
  readonly postLogoutRedirect: boolean;
  /** Absent when they are to be discovered. */
  readonly endpoints: Endpoints | undefined;
  readonly scopes: readonly string[];
  /** Whether `scopes` is the operator's own list, which is asked for as it stands. */
  readonly scopesGiven: boolean;
  readonly prompt: string | undefined;
}

const NEEDS_PROFILE = ["oid", "preferred_username"];
const PROMPT = /^(none|login|consent|select_account)( (login|consent|select_account))*$/;

export function readOidc(reader: SettingsReader): OidcSettings {
  const flow = reader.optional("flow", parsers.oneOf("code", "id_token")) ?? "code";
  const identity = readIdentity(reader);
  return {
    ...identity,
    issuer: reader.required(
      "issuer",
      issuer,
      "the provider's issuer, such as https://login.microsoftonline.com/TENANT-ID/v2.0",
    ),
    clientId: reader.required("client_id", parsers.text, "the application (client) ID"),
    flow,
    credential: readCredential(reader, flow),
    clientAuth: reader.optional("client_auth", parsers.oneOf("basic", "post")),
    postLogoutRedirect: reader.optional("post_logout_redirect", parsers.flag) ?? false,
    endpoints: readEndpoints(reader, flow),
    scopes: readScopes(reader, identity),
    scopesGiven: reader.has("scopes"),
    prompt: reader.optional("prompt", parsers.matching(PROMPT, "login, select_account, consent or none")),
  };
}

export function isEntra(url: string): boolean {
  return /^https:\/\/login\.(partner\.)?microsoftonline\.(com|cn|us)\//i.test(url);
}

export function issuer(value: unknown): string {
  const url = parsers.secureUrl(value);
  if (url.search || url.pathname.includes("/.well-known/"))
    throw new Invalid("must end before /.well-known/ or any query");
  if (isEntra(url.href) && /^\/(common|organizations|consumers)(\/|$)/i.test(url.pathname)) {
    throw new Invalid("stands for every tenant; use your own, https://login.microsoftonline.com/TENANT-ID/v2.0");
  }
  return parsers.text(value);
}

function readIdentity(reader: SettingsReader): IdentitySettings {
  const source = parsers.matching(
    /^(local_part|email|claim:\S+)$/,
    '"local_part", "email" or a claim such as "claim:oid"',
  );
  const userId = (reader.optional("user_id", source) ?? "local_part") as IdentitySettings["userId"];
  const key = "allowed_email_domains";
  const domains = userId.startsWith("claim:")
    ? reader.optional(key, parsers.arrayOf(emailDomain))
    : reader.required(key, parsers.arrayOf(emailDomain), 'a list such as ["stu.example.org"]');
  if (domains?.length === 0) reader.problem(key, "is empty; name at least one domain");
  const allowedDomains = [...new Set(domains)];
  const shared = reader.optional("domains_share_namespace", parsers.flag) ?? false;
  if (userId === "local_part" && allowedDomains.length > 1 && !shared) {
    const mend = 'set user_id = "email", or domains_share_namespace = true if one name is always one person';
    reader.problem(key, `has several domains, so kim@one and kim@another would be the same user; ${mend}`);
  }
  return {
    userId,
    emailClaim: reader.optional("email_claim", parsers.text) ?? "email",
    groupsClaim: reader.optional("groups_claim", parsers.text) ?? "groups",
    rolesClaim: reader.optional("roles_claim", parsers.text) ?? "roles",
    nameClaim: reader.optional("name_claim", parsers.text) ?? "name",
    allowedDomains,
    allowGuests: reader.optional("allow_guests", parsers.flag) ?? false,
  };
}

function readScopes(reader: SettingsReader, { userId, emailClaim }: IdentitySettings): string[] {
  const claim = [userId.replace("claim:", ""), emailClaim].find((name) => NEEDS_PROFILE.includes(name));
  const scopes = reader.optional("scopes", parsers.arrayOf(parsers.matching(/^\S+$/, "one scope, with no space")));
  if (scopes === undefined) return claim ? ["openid", "email", "profile"] : ["openid", "email"];
  if (!scopes.includes("openid")) reader.problem("scopes", 'must include "openid"');
  if (claim && !scopes.includes("profile")) reader.problem("scopes", `must include "profile", to get ${claim}`);
  return scopes;
}

function readCredential(reader: SettingsReader, flow: OidcSettings["flow"]): OidcSettings["credential"] {
  const secret = reader.secret("client_secret", parsers.text);
  const certificate = reader.file("client_cert_file", pemCertificate);
  const key = reader.secret("client_key", parsers.rsaKey);
  const hasCertificate = reader.has("client_cert_file");
  if (hasCertificate !== reader.hasSecret("client_key")) {
    reader.problem("client_cert_file", "and client_key_file go together; set both");
  } else if (hasCertificate && reader.hasSecret("client_secret")) {
    reader.problem("client_secret", "and client_cert_file are both set; keep one");
  } else if (flow === "code" && !hasCertificate && !reader.hasSecret("client_secret")) {
    reader.problem(
      "client_secret",
      "is missing; set it to the secret's value, or set client_cert_file and client_key_file",
    );
  }
  if (!certificate || !key) return secret;
  if (!certificate.checkPrivateKey(key)) reader.problem("client_cert_file", "is not the certificate of the client key");
  return { certificate, key };
}

function readEndpoints(reader: SettingsReader, flow: OidcSettings["flow"]): Endpoints | undefined {
  const keys = ["authorization_endpoint", "jwks_uri", "token_endpoint", "userinfo_endpoint", "end_session_endpoint"];
  if (keys.filter((key) => reader.has(key)).length === 0) return undefined;
  const url = (value: unknown): string => parsers.secureUrl(value).href;
  const what = "the provider's URL for it, since naming any endpoint turns discovery off";
  return {
    authorization_endpoint: reader.required("authorization_endpoint", url, what),
    jwks_uri: reader.required("jwks_uri", url, what),
    token_endpoint:
      flow === "code" ? reader.required("token_endpoint", url, what) : reader.optional("token_endpoint", url),
    userinfo_endpoint: reader.optional("userinfo_endpoint", url),
    end_session_endpoint: reader.optional("end_session_endpoint", url),
  };
}
