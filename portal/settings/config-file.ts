// The portal's TOML file. docs/portal.md describes each key.

import { readServing, type Serving } from "../../shared/http/server-settings.js";
import { readSite, type Site } from "../../shared/pages/branding.js";
import * as parsers from "../../shared/settings/parsers.js";
import type { Environment, SettingsReader } from "../../shared/settings/reader.js";
import { openToml } from "../../shared/settings/toml.js";
import { type OidcSettings, readOidc } from "./oidc.js";
import { type RegisteredService, readRegistry } from "./registry.js";

export interface PortalSettings {
  readonly serving: Serving;
  readonly site: Site;
  /** What every own URL starts with; no slash at the end. */
  readonly baseUrl: string;
  readonly redirectUri: string;
  readonly cookieSecret: string;
  readonly oidc: OidcSettings;
  readonly services: ReadonlyMap<string, RegisteredService>;
}

export function loadPortalSettings(path: string, env: Environment, text?: string): PortalSettings {
  const root = openToml(path, env, text);
  const origin = root.required("origin", parsers.origin, "the portal's public origin, such as https://sso.example.org");
  const secret = parsers.matching(/^.{32,}$/, '32 or more characters; "dp42ik keygen" makes a good one');
  const cookieSecret = root.secret("cookie_secret", secret, 'the output of "dp42ik keygen"');
  return root.finish({ baseUrl: origin, redirectUri: `${origin}/auth`, cookieSecret, ...readPortalTables(root) });
}

/** The part that a config file and the Go portal's flags have in common. */
export function readPortalTables(root: SettingsReader): Pick<PortalSettings, "serving" | "site" | "oidc" | "services"> {
  const serving = readServing(root, String, 8080);
  const site = readSite(root, String);
  const oidc = readOidc(root.section("oidc"));
  return { serving, site, oidc, services: readRegistry(root, oidc.allowedDomains) };
}
