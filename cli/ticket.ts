import { text as readAll } from "node:stream/consumers";
import { keyringOf } from "../portal/settings/registry.js";
import { systemClock } from "../shared/clock.js";
import { SettingsError } from "../shared/settings/error.js";
import * as parsers from "../shared/settings/parsers.js";
import { MAX_TICKET_TTL } from "../shared/ticket/fields.js";
import type { Keyring } from "../shared/ticket/keys.js";
import { ROLE_NAME } from "../shared/ticket/roles.js";
import { newTicket, type OpenedTicket, openTicket, rolesIn, sealTicket, TicketError } from "../shared/ticket/ticket.js";
import { CommandFailure } from "./failure.js";
import { openFlags } from "./flags.js";
import { loadSettings } from "./load-settings.js";

interface Options {
  readonly config?: string;
  readonly service?: string;
}

interface Issuer extends Keyring {
  readonly ticketTtl?: number;
  readonly padTicket?: boolean;
  readonly clockSkew?: number;
}

export function runTicketIssue(options: Options): void {
  const flags = openFlags(options);
  const userId = flags.required("user", parsers.id, "a user ID");
  const roles = flags.optional("roles", parsers.commaList(parsers.matching(ROLE_NAME, "a role name")));
  const ttl = flags.optional("ttl", parsers.duration(1, MAX_TICKET_TTL));
  flags.finish({}, []);
  const [service, another] = servicesIn(options);
  if (another) throw new SettingsError(["the config has several services; choose one with --service"]);
  const { serviceId, keyId, keys, ticketTtl, padTicket } = service;
  try {
    const ticket = newTicket({ serviceId, userId, roles, ttl: ttl ?? ticketTtl });
    console.log(sealTicket(ticket, { keyId, key: keys.get(keyId) as Uint8Array, pad: padTicket }));
  } catch (error) {
    throw error instanceof TicketError ? new SettingsError([error.message]) : error;
  }
}

export async function runTicketInspect(given: string | undefined, options: Options): Promise<void> {
  const services = servicesIn(options);
  const pasted = given === undefined || given === "-" ? await readAll(process.stdin) : given;
  // As copied from a browser's network panel, it is still a form field.
  const text = /^\s*ticket=|%/.test(pasted)
    ? (new URLSearchParams(pasted.trim().replace(/^(?!ticket=)/, "ticket=")).get("ticket") ?? "")
    : pasted;

  const refusals: string[] = [];
  for (const service of services) {
    // First with any clock skew, so that a ticket refused for its times can still be shown.
    const fields = attempt(text, { ...service, clockSkew: Number.POSITIVE_INFINITY });
    if (fields instanceof TicketError) {
      refusals.push(`refused by ${service.serviceId} (${fields.code}): ${fields.message}`);
      continue;
    }
    console.log(describeTicket(fields));
    const verdict = attempt(text, service);
    if (verdict instanceof TicketError) throw new CommandFailure(`refused (${verdict.code}): ${verdict.message}`);
    console.log(`accepted; it expires in ${Math.max(0, fields.expiresAt - systemClock())} s`);
    return;
  }
  throw new CommandFailure(refusals.join("\n        "));
}

function attempt(text: string, service: Issuer): OpenedTicket | TicketError {
  try {
    return openTicket(text, service);
  } catch (error) {
    if (error instanceof TicketError) return error;
    throw error;
  }
}

function describeTicket(ticket: OpenedTicket): string {
  const { serviceId, userId, authContext, issuedAt, expiresAt, ticketId, keyId } = ticket;
  const time = (seconds: number): string => new Date(seconds * 1000).toJSON() ?? String(seconds);
  return `service:    ${serviceId}
user:       ${userId}
roles:      ${rolesIn(authContext).join(",") || "none"}
authctx:    ${JSON.stringify(authContext)}
issued at:  ${time(issuedAt)}
expires at: ${time(expiresAt)}
ticket ID:  ${ticketId}
key ID:     ${keyId}`;
}

function servicesIn({ config, service: wanted }: Options): [Issuer, ...Issuer[]] {
  const { side, settings } = loadSettings(config);
  const all: Issuer[] =
    side === "sidecar"
      ? [settings]
      : [...settings.services.values()].map((service) => ({ ...service, ...keyringOf(service) }));
  const [first, ...others] = all.filter(({ serviceId }) => wanted === undefined || serviceId === wanted);
  if (!first)
    throw new SettingsError([
      `no such service; the settings have: ${all.map((s) => s.serviceId).join(", ") || "none"}`,
    ]);
  return [first, ...others];
}
