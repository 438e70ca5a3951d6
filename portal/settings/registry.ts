// The [[service]] tables.

import * as values from "../../shared/settings/parsers.js";
import type { Section } from "../../shared/settings/reader.js";
import { MAX_TICKET_TTL, TEXT_BYTES } from "../../shared/ticket/fields.js";
import { authContextWith, ROLE_NAME } from "../../shared/ticket/roles.js";

/** A set of people. Being in any one of the lists is enough. */
export interface Grant {
  readonly domains: readonly string[];
  readonly users: readonly string[];
  readonly groups: readonly string[];
  readonly appRoles: readonly string[];
}

export interface RegisteredService {
  readonly serviceId: string;
  readonly origin: string;
  readonly consumePath: string;
  readonly keyId: number;
  readonly key: Uint8Array;
  readonly ticketTtl: number;
  readonly padTicket: boolean;
  readonly displayName: string;
  readonly formActionOrigins: readonly string[];
  /** Absent when everyone whom the portal accepts may enter. */
  readonly allow: Grant | undefined;
  readonly roles: ReadonlyMap<string, Grant>;
}

const domainName = values.matching(
  /^@?[a-z\d-]+(\.[a-z\d-]+)*$/i,
  "a domain such as stu.example.org, with no wildcard",
);

export const emailDomain: values.Parse<string> = (value) => domainName(value).replace("@", "").toLowerCase();

// Wider than the sidecar's own, since a service that consumes tickets itself may take them anywhere.
const consumePath = values.matching(/^\/[!$-;=?-[\]_a-z~]*$/, "a path such as /dp42ik");

export function readRegistry(root: Section, allowedDomains: readonly string[]): Map<string, RegisteredService> {
  const services = new Map<string, RegisteredService>();
  for (const section of root.sections("service")) {
    const service = readService(section, allowedDomains);
    if (service.serviceId === undefined) continue;
    if (services.has(service.serviceId))
      section.problem("service_id", "is an earlier service's too; give each its own");
    if (service.key && [...services.values()].some(({ key }) => key && Buffer.compare(key, service.key) === 0)) {
      section.problem(
        "ticket_key",
        'is an earlier service\'s too, which could then forge its tickets; run "dp42ik keygen"',
      );
    }
    services.set(service.serviceId, service);
  }
  return services;
}

function readService(section: Section, allowedDomains: readonly string[]): RegisteredService {
  const serviceId = section.required("service_id", values.id, 'a short name such as "cca"');
  return {
    serviceId,
    origin: section.required("origin", values.origin, "the service's public origin, such as https://cca.example.org"),
    consumePath: section.optional("consume_path", consumePath) ?? "/dp42ik",
    keyId: section.optional("key_id", values.keyId) ?? 0,
    key: section.secret("ticket_key", values.key, 'the output of "dp42ik keygen"'),
    ticketTtl: section.optional("ticket_ttl", values.duration(1, MAX_TICKET_TTL)) ?? 60,
    padTicket: section.optional("pad_ticket", values.flag) ?? false,
    displayName: section.optional("display_name", values.text) ?? serviceId,
    formActionOrigins: section.optional("form_action_origins", values.arrayOf(values.origin)) ?? [],
    allow: section.has("allow") ? readGrant(section, "allow", allowedDomains) : undefined,
    roles: readRoles(section, allowedDomains),
  };
}

function readRoles(service: Section, allowedDomains: readonly string[]): Map<string, Grant> {
  const section = service.section("roles");
  const names = section.keys;
  for (const name of names.filter((role) => !ROLE_NAME.test(role))) {
    section.problem(name, "is not a role name; use letters, digits, _ . and -");
  }
  const size = Buffer.byteLength(authContextWith(names));
  if (size > TEXT_BYTES) {
    service.problem(
      "roles",
      `would need ${size} bytes for someone with all of them, of ${TEXT_BYTES}; use shorter names`,
    );
  }
  return new Map(names.map((name) => [name, readGrant(section, name, allowedDomains)]));
}

function readGrant(parent: Section, key: string, allowedDomains: readonly string[]): Grant {
  const section = parent.section(key);
  const grant: Grant = {
    domains: section.optional("domains", values.arrayOf(emailDomain)) ?? [],
    users: section.optional("users", values.arrayOf(values.listedUser)) ?? [],
    groups: section.optional("groups", values.arrayOf(values.text)) ?? [],
    appRoles: section.optional("app_roles", values.arrayOf(values.text)) ?? [],
  };
  if (section.keys.length === 0) parent.problem(key, "names nobody; give it domains, users, groups or app_roles");
  if (allowedDomains.length > 0 && !grant.domains.every((domain) => allowedDomains.includes(domain))) {
    section.problem("domains", "has a domain that is not in oidc.allowed_email_domains; add it there too");
  }
  return grant;
}
