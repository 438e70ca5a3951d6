// The [[service]] tables.

import * as parsers from "../../shared/settings/parsers.js";
import type { SettingsReader } from "../../shared/settings/reader.js";
import { MAX_TICKET_TTL, TEXT_BYTES } from "../../shared/ticket/fields.js";
import type { Keyring } from "../../shared/ticket/keys.js";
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
  /** It has a dp42ik sidecar, so sign-ins begin there. */
  readonly hasSidecar: boolean;
  /** The parts of the profile that it is given. */
  readonly share: readonly ("email" | "name")[];
  /** Absent when everyone whom the portal accepts may enter. */
  readonly allow: Grant | undefined;
  readonly roles: ReadonlyMap<string, Grant>;
}

const domainName = parsers.matching(
  /^@?[a-z\d-]+(\.[a-z\d-]+)*$/i,
  "a domain such as stu.example.org, with no wildcard",
);

export const emailDomain: parsers.Parse<string> = (value) => domainName(value).replace("@", "").toLowerCase();

// Wider than the sidecar's own, since a service that consumes tickets itself may take them anywhere.
const consumePath = parsers.matching(/^\/[!$-;=?-[\]_a-z~]*$/, "a path such as /dp42ik");

export function keyringOf({ serviceId, keyId, key }: Pick<RegisteredService, "serviceId" | "keyId" | "key">): Keyring {
  return { serviceId, keyId, keys: new Map([[keyId, key]]) };
}

export function readRegistry(root: SettingsReader, allowedDomains: readonly string[]): Map<string, RegisteredService> {
  const services = new Map<string, RegisteredService>();
  for (const reader of root.sections("service")) {
    const service = readService(reader, allowedDomains);
    if (service.serviceId === undefined) continue;
    if (services.has(service.serviceId)) reader.problem("service_id", "is an earlier service's too; give each its own");
    if (service.key && [...services.values()].some(({ key }) => key && Buffer.compare(key, service.key) === 0)) {
      reader.problem(
        "ticket_key",
        'is an earlier service\'s too, which could then forge its tickets; run "dp42ik keygen"',
      );
    }
    services.set(service.serviceId, service);
  }
  return services;
}

function readService(reader: SettingsReader, allowedDomains: readonly string[]): RegisteredService {
  const serviceId = reader.required("service_id", parsers.id, 'a short name such as "cca"');
  return {
    serviceId,
    origin: reader.required("origin", parsers.origin, "the service's public origin, such as https://cca.example.org"),
    consumePath: reader.optional("consume_path", consumePath) ?? "/dp42ik",
    keyId: reader.optional("key_id", parsers.keyId) ?? 0,
    key: reader.secret("ticket_key", parsers.key, 'the output of "dp42ik keygen"'),
    ticketTtl: reader.optional("ticket_ttl", parsers.duration(1, MAX_TICKET_TTL)) ?? 60,
    padTicket: reader.optional("pad_ticket", parsers.flag) ?? false,
    displayName: reader.optional("display_name", parsers.text) ?? serviceId,
    formActionOrigins: reader.optional("form_action_origins", parsers.arrayOf(parsers.origin)) ?? [],
    hasSidecar: reader.optional("sidecar", parsers.flag) ?? false,
    share: reader.optional("share", parsers.arrayOf(parsers.oneOf("email", "name"))) ?? [],
    allow: reader.has("allow") ? readGrant(reader, "allow", allowedDomains) : undefined,
    roles: readRoles(reader, allowedDomains),
  };
}

function readRoles(service: SettingsReader, allowedDomains: readonly string[]): Map<string, Grant> {
  const reader = service.section("roles");
  const names = reader.keys;
  for (const name of names.filter((role) => !ROLE_NAME.test(role))) {
    reader.problem(name, "is not a role name; use letters, digits, _ . and -");
  }
  const size = Buffer.byteLength(authContextWith(names));
  if (size > TEXT_BYTES) {
    service.problem(
      "roles",
      `would need ${size} bytes for someone with all of them, of ${TEXT_BYTES}; use shorter names`,
    );
  }
  return new Map(names.map((name) => [name, readGrant(reader, name, allowedDomains)]));
}

function readGrant(parent: SettingsReader, key: string, allowedDomains: readonly string[]): Grant {
  const reader = parent.section(key);
  const grant: Grant = {
    domains: reader.optional("domains", parsers.arrayOf(emailDomain)) ?? [],
    users: reader.optional("users", parsers.arrayOf(parsers.listedUser)) ?? [],
    groups: reader.optional("groups", parsers.arrayOf(parsers.text)) ?? [],
    appRoles: reader.optional("app_roles", parsers.arrayOf(parsers.text)) ?? [],
  };
  if (reader.keys.length === 0) parent.problem(key, "names nobody; give it domains, users, groups or app_roles");
  if (allowedDomains.length > 0 && !grant.domains.every((domain) => allowedDomains.includes(domain))) {
    reader.problem("domains", "has a domain that is not in oidc.allowed_email_domains; add it there too");
  }
  return grant;
}
