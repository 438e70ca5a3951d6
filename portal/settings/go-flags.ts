// The Go portal's command line, turned into the same settings as a config file.

import { GO_FLAGS, type GoFlag } from "../../shared/settings/go-flag-names.js";
import { secureUrl } from "../../shared/settings/parsers.js";
import { SettingsReader } from "../../shared/settings/reader.js";
import { deriveKey } from "../../shared/ticket/keys.js";
import { type PortalSettings, readPortalTables } from "./config-file.js";
import type { RegisteredService } from "./registry.js";

const GO_UNITS: Readonly<Record<string, number>> = { ns: 1e-9, us: 1e-6, µs: 1e-6, ms: 1e-3, s: 1, m: 60, h: 3600 };

export function settingsFromGoFlags(flags: Readonly<Partial<Record<GoFlag, string>>>): PortalSettings {
  const names = Object.keys(GO_FLAGS) as GoFlag[];
  const domain = flags["allowed-email-domain"];
  const table = {
    listen: flags.listen,
    redirect_url: flags["oidc-redirect-url"],
    oidc: {
      flow: "id_token",
      prompt: "login",
      issuer: flags["oidc-issuer"],
      client_id: flags["oidc-client-id"],
      authorization_endpoint: flags["oidc-auth-endpoint"],
      jwks_uri: flags["oidc-jwks-url"],
      allowed_email_domains: domain && [domain],
    },
    service: [
      {
        service_id: flags["service-id"],
        origin: flags["service-origin"],
        consume_path: flags["service-consume-path"],
        key_id: flags["service-key-id"],
        ticket_key: flags["service-key-b64"],
        display_name: flags["service-display-name"],
        ticket_ttl: flags["service-ttl"] && goSeconds(flags["service-ttl"]),
      },
    ],
  };
  const label = (path: string): string => `-${names.find((name) => GO_FLAGS[name] === path) ?? path}`;
  const root = new SettingsReader(table, { label, folder: ".", env: {} });
  const redirect = root.required("redirect_url", secureUrl, "the redirect URI that is registered at the provider");
  const tables = readPortalTables(root);
  const explicit = tables.oidc.endpoints !== undefined;
  root.finish(
    {},
    explicit ? [] : ["-oidc-auth-endpoint and -oidc-jwks-url are missing; set them to the provider's URLs"],
  );

  const [service] = tables.services.values();
  const { key, serviceId } = service as RegisteredService;
  return Object.freeze({
    ...tables,
    // A proxy in front may serve the portal under a path.
    baseUrl: redirect.origin + (redirect.pathname.endsWith("/auth") ? redirect.pathname.slice(0, -5) : ""),
    redirectUri: flags["oidc-redirect-url"]?.trim() ?? "",
    cookieSecret: Buffer.from(deriveKey(key, "sign-in", serviceId)).toString("base64"),
  });
}

/** Whole seconds in a Go duration such as `1m0s`, or NaN. */
function goSeconds(duration: string): number {
  const parts = [...duration.matchAll(/(\d+\.?\d*|\.\d+)(ns|us|µs|ms|s|m|h)/gy)];
  if (parts.map(([whole]) => whole).join("") !== duration) return Number.NaN;
  return Math.floor(parts.reduce((sum, [, count, unit]) => sum + Number(count) * (GO_UNITS[unit ?? ""] ?? 0), 1e-9));
}
