// The sidecar's DP42IK_* variables. docs/sidecar.md describes each.
import { pemCertificate } from "../../shared/http/certificate.js";
import { readServing, type Serving } from "../../shared/http/server-settings.js";
import { readSite, type Site } from "../../shared/pages/branding.js";
import { Invalid, SettingsError } from "../../shared/settings/error.js";
import * as parsers from "../../shared/settings/parsers.js";
import { type Environment, SettingsReader } from "../../shared/settings/reader.js";
import type { Keyring } from "../../shared/ticket/keys.js";
import { ASKING_PROXIES, type AskingProxyName } from "../gate/asking-proxies.js";
import { loadRules, NO_RULES, type RulePath, type RulesFile, rulePath } from "../gate/rules.js";
import type { IdentityHeaders } from "../headers/identity-headers.js";
import { type Network, network } from "../headers/trusted-proxies.js";
import type { UpstreamSettings } from "../proxy/connections.js";
import { MAX_SESSION_TTL } from "../session/cookie.js";
import { localTarget } from "../sign-in/return-pages.js";
import { readIdentityHeaders } from "./header-variables.js";
import { type OpenIdSettings, readOpenId } from "./openid-variables.js";
import { hasStore, readStore, type StoreSettings } from "./store-variables.js";

export interface SidecarSettings extends Keyring, StoreSettings {
  readonly serving: Serving;
  readonly site: Site;
  readonly origin: string;
  /** With no slash at the end. */
  readonly portalUrl: string;
  readonly upstream: UpstreamSettings | undefined;
  readonly consumePath: string;
  readonly home: string;
  readonly sessionTtl: number;
  readonly clockSkew: number;
  readonly identityHeaders: IdentityHeaders;
  readonly openId: OpenIdSettings | undefined;
  readonly publicPaths: readonly RulePath[];
  readonly rulesFile: string | undefined;
  readonly rules: RulesFile;
  readonly trustedProxies: readonly Network[];
  readonly askingProxy: AskingProxyName;
  readonly socketOrigins: readonly string[];
  readonly requireState: boolean;
  readonly relayTicket: boolean;
  readonly clearCookies: readonly { readonly name: string; readonly path: string }[];
  readonly separateUsers: boolean;
  readonly logoutPaths: readonly RulePath[];
  readonly sessionIdle: number | undefined;
  readonly tokens: boolean;
  readonly tokenTtl: number;
  readonly warnings: readonly string[];
}

/** Variables that are not ours are left alone, and an empty one counts as unset. */
export function openVariables(env: Environment): SettingsReader {
  const own = Object.entries(env).filter(([name, value]) => /^DP42IK_/i.test(name) && value);
  return new SettingsReader(Object.fromEntries(own), { label: (name) => name, folder: "." });
}

export function readSidecarSettings(env: Environment): SidecarSettings {
  const reader = openVariables(env);
  const spell = (key: string): string => `DP42IK_${key.toUpperCase()}`;
  const { commaList, duration, flag } = parsers;
  const rulesFile = reader.path("DP42IK_RULES_FILE");
  const { rules, problems } = tryRules(rulesFile);
  const consumePath = reader.optional("DP42IK_CONSUME_PATH", parsers.consumePath) ?? "/dp42ik";
  const settings = {
    upstream: readUpstream(reader),
    ...readKeyring(reader),
    origin: reader.required(
      "DP42IK_ORIGIN",
      parsers.origin,
      "the service's public origin, as in the portal's registry",
    ),
    portalUrl: reader.required("DP42IK_PORTAL_URL", portalUrl, "the portal's URL, such as https://sso.example.org"),
    serving: readServing(reader, spell, 8192),
    site: readSite(reader, spell),
    consumePath,
    home: reader.optional("DP42IK_HOME", home) ?? "/",
    sessionTtl: reader.optional("DP42IK_SESSION_TTL", duration(1, MAX_SESSION_TTL)) ?? 12 * 3600,
    clockSkew: reader.optional("DP42IK_CLOCK_SKEW", duration(0, 600)) ?? 30,
    identityHeaders: readIdentityHeaders(reader),
    openId: readOpenId(reader, consumePath),
    publicPaths: reader.optional("DP42IK_PUBLIC_PATHS", commaList(rulePath)) ?? [],
    rulesFile,
    rules,
    trustedProxies: reader.optional("DP42IK_TRUSTED_PROXIES", commaList(network)) ?? [],
    askingProxy:
      reader.optional(
        "DP42IK_FORWARD_AUTH_PROXY",
        parsers.oneOf(...(Object.keys(ASKING_PROXIES) as AskingProxyName[])),
      ) ?? "nginx",
    socketOrigins: reader.optional("DP42IK_WEBSOCKET_ORIGINS", commaList(parsers.origin)) ?? [],
    requireState: reader.optional("DP42IK_REQUIRE_STATE", flag) ?? false,
    relayTicket: reader.optional("DP42IK_RELAY_TICKET", flag) ?? false,
    clearCookies: reader.optional("DP42IK_CLEAR_COOKIES", commaList(cookieToClear)) ?? [],
    separateUsers: reader.optional("DP42IK_SEPARATE_USERS", flag) ?? true,
    logoutPaths: reader.optional("DP42IK_LOGOUT_PATHS", commaList(rulePath)) ?? [],
    ...readStore(reader),
    sessionIdle: reader.optional("DP42IK_SESSION_IDLE", (value) =>
      value === "off" ? undefined : duration(1, MAX_SESSION_TTL)(value),
    ),
    tokens: reader.optional("DP42IK_TOKENS", flag) ?? false,
    tokenTtl: reader.optional("DP42IK_TOKEN_TTL", duration(1, MAX_SESSION_TTL)) ?? 30 * 86400,
  };
  if (settings.tokens && !hasStore(reader))
    reader.problem("DP42IK_TOKENS", "needs somewhere to keep them; set DP42IK_STATE_DIR or DP42IK_REDIS_URL");
  if (!reader.has("DP42IK_UPSTREAM") && (settings.relayTicket || settings.trustedProxies.length === 0)) {
    const mend = "set it to the service's URL (for forward-auth alone, set DP42IK_TRUSTED_PROXIES and relay nothing)";
    reader.problem("DP42IK_UPSTREAM", `is missing; ${mend}`);
  }
  // Kubernetes injects variables named after its services, so an unknown one cannot be an error.
  const warnings = reader.unknownKeys();
  try {
    return reader.finish({ ...settings, warnings }, problems);
  } catch (error) {
    throw error instanceof SettingsError ? new SettingsError([...error.problems, ...warnings]) : error;
  }
}

function readKeyring(reader: SettingsReader): Keyring {
  const key = reader.secret("DP42IK_KEY", parsers.key, "the service's ticket_key in the portal's registry");
  const serviceId = reader.required("DP42IK_SERVICE_ID", parsers.id, "the service_id in the portal's registry");
  const keyId = reader.optional("DP42IK_KEY_ID", parsers.keyId) ?? 0;
  const extra = reader.secret("DP42IK_EXTRA_KEYS", parsers.commaList(extraKey)) ?? [];
  const keys = new Map([[keyId, key], ...extra]);
  if (keys.size <= extra.length) {
    reader.problem("DP42IK_EXTRA_KEYS", "repeats a key ID, or has DP42IK_KEY_ID's; give each key its own");
  }
  return { serviceId, keyId, keys };
}

function readUpstream(reader: SettingsReader): UpstreamSettings | undefined {
  const address = reader.optional("DP42IK_UPSTREAM", upstreamAddress);
  const ca = reader.file("DP42IK_UPSTREAM_CA_FILE", (pem) => pemCertificate(pem) && String(pem));
  const serverName = reader.optional(
    "DP42IK_UPSTREAM_SERVER_NAME",
    parsers.matching(/^[\w.-]*[a-z][\w.-]*$/i, "a host name"),
  );
  const timeout = reader.optional("DP42IK_UPSTREAM_TIMEOUT", parsers.duration(1, 86400)) ?? 60;
  if (address && (ca || serverName) && !String(address).startsWith("https:")) {
    reader.problem("DP42IK_UPSTREAM", "must start with https:// for its CA file or server name to have any effect");
  }
  return address === undefined ? undefined : { address, ca, serverName, timeout };
}

function tryRules(path: string | undefined): { rules: RulesFile; problems: readonly string[] } {
  try {
    return { rules: path === undefined ? NO_RULES : loadRules(path), problems: [] };
  } catch (error) {
    if (!(error instanceof SettingsError)) throw error;
    return { rules: NO_RULES, problems: error.problems.map((problem) => `DP42IK_RULES_FILE: ${problem}`) };
  }
}

export function upstreamAddress(value: unknown): URL | string {
  const socket = /^unix:(?:\/\/)?(\/.+)$/.exec(parsers.text(value))?.[1];
  if (socket !== undefined) return socket;
  if (!/^https?:\/\//i.test(parsers.text(value))) {
    throw new Invalid("must be a URL such as http://127.0.0.1:8000, or a socket such as unix:/run/app.sock");
  }
  const url = parsers.webUrl(value);
  if (url.pathname !== "/" || url.search) throw new Invalid("must have no path, since paths are forwarded unchanged");
  return url;
}

function portalUrl(value: unknown): string {
  const url = parsers.secureUrl(value);
  if (url.search || url.pathname.endsWith("/login")) throw new Invalid("must be the portal's own URL, without /login");
  return url.origin + url.pathname.replace(/\/+$/, "");
}

function home(value: unknown): string {
  const target = localTarget(parsers.text(value), "utf8");
  if (target === undefined) throw new Invalid("must be a path on the service, such as /student/");
  return target;
}

function extraKey(value: unknown): [number, Uint8Array] {
  const [id, key, more] = parsers.text(value).split(":");
  if (key === undefined || more !== undefined) throw new Invalid("must be ID:BASE64, such as 1: and the key");
  return [parsers.keyId(id), parsers.key(key)];
}

function cookieToClear(value: unknown): { name: string; path: string } {
  const [, name, path = "/"] = /^([\w!#$%&'*+.^`|~-]+)(?::(\/[!-:<-~]*))?$/.exec(parsers.text(value)) ?? [];
  if (name === undefined) throw new Invalid("must be a cookie's NAME, or NAME:/path");
  return { name, path };
}
