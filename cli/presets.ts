// What `service add --preset` knows of a service.
import type { Address } from "../shared/settings/parsers.js";

export interface Added {
  readonly id: string;
  readonly origin: string;
  readonly listen: Address;
  readonly servesTls: boolean;
  /** From the portal's [oidc] table. */
  readonly domains: readonly string[];
  readonly domainsKeptApart: boolean;
}

export interface Preset {
  readonly share: readonly string[];
  /** Names without DP42IK_, and values. */
  variables(id: string): [string, string][];
  /** What the operator has still to do. */
  advice(added: Added): string;
}

// paospace has these written into it.
const PAOSPACE_DOMAINS = ["stu.ykpaoschool.cn", "ykpaoschool.cn"];

const paospace: Preset = {
  share: ["email", "name"],
  variables: (id) => [
    ["OPENID_CLIENT_ID", id],
    ["OPENID_REDIRECT_PATHS", "/auth"],
    ["HOME", "/student/"],
    ["LOGOUT_PATHS", "/student/logout,/admin/logout"],
  ],
  advice({ id, origin, listen, servesTls, domains, domainsKeptApart }) {
    // A certificate is for the public name. Without one, the keys need not leave the machine.
    const host = !listen.host || /^(0\.0\.0\.0|::)$/.test(listen.host) ? "127.0.0.1" : listen.host;
    const inner = servesTls
      ? `https://${new URL(origin).hostname}:${listen.port}`
      : `http://${host.includes(":") ? `[${host}]` : host}:${listen.port}`;
    const lacking = [
      !PAOSPACE_DOMAINS.every((domain) => domains.includes(domain)) &&
        `allowed_email_domains = ${JSON.stringify([...new Set([...domains, ...PAOSPACE_DOMAINS])])}`,
      !domainsKeptApart && 'user_id = "email"',
    ].filter(Boolean);
    const staff = `
So that both pupils and staff get in, the portal's [oidc] table still needs:

${lacking.join("\n")}
${domainsKeptApart ? "" : "\nThat changes the user IDs that other services see. If one name is always one person in both domains, set\ndomains_share_namespace = true in its place.\n"}`;
    return `
Put this in paospace's config, leaving out bypass if your version has none, and start paospace after the sidecar:

oidc {
\tclient ${id}
\tauthorize ${origin}/dp42ik/openid/authorize
\tjwks ${inner}/dp42ik/openid/keys
\tbypass false
}
${lacking.length > 0 ? staff : ""}`;
  },
};

export const PRESETS: Readonly<Record<string, Preset>> = { paospace };
