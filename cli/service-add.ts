import { rmSync } from "node:fs";
import { dirname, join } from "node:path";
import { emailDomain } from "../portal/settings/registry.js";
import { SettingsError } from "../shared/settings/error.js";
import * as parsers from "../shared/settings/parsers.js";
import { readSettingsFile } from "../shared/settings/text-file.js";
import { openToml, parseToml } from "../shared/settings/toml.js";
import { generateKey } from "../shared/ticket/keys.js";
import { upstreamAddress } from "../sidecar/settings/variables.js";
import { CommandFailure } from "./failure.js";
import { openFlags, tlsFiles } from "./flags.js";
import { PRESETS } from "./presets.js";
import { createSecretFile, replaceSecretFile } from "./secret-file.js";

interface Options {
  readonly config: string;
  readonly upstream: string;
  readonly listen?: string;
  readonly out?: string;
}

const BRANDING = ["site_name", "accent_color", "help_contact"];

export function runServiceAdd(id: string, options: Options): void {
  const flags = openFlags({ ...options, ID: id });
  // Narrower than a ticket allows, because it becomes a file's name.
  flags.required(
    "ID",
    parsers.matching(/^[A-Za-z\d][\w.-]{0,63}$/, "up to 64 letters, digits, _ . and -"),
    "a short name",
  );
  flags.required("upstream", upstreamAddress, "the service's URL");
  const listen = flags.optional("listen", parsers.address) ?? { host: "127.0.0.1", port: 8192 };
  const preset = PRESETS[flags.optional("preset", parsers.oneOf(...Object.keys(PRESETS))) ?? ""];
  const asked = flags.optional("share", parsers.commaList(parsers.oneOf("email", "name"))) ?? [];
  const share = [...new Set([...(preset?.share ?? []), ...asked])];
  const origin = flags.required("origin", parsers.origin, "the service's public origin");
  const name = flags.optional("name", parsers.text) ?? id;
  const stateDir = flags.optional("stateDir", parsers.text);
  const tls = tlsFiles(flags);
  flags.finish({}, []);

  const { config, out = join(dirname(config), `${id}.env`) } = options;
  const before = readSettingsFile(config);
  // The rest of the file may still be waiting to be filled in.
  const root = openToml(config, {}, before);
  const portalUrl = root.required("origin", parsers.origin, "the portal's public origin");
  const taken = root.sections("service").some((service) => service.optional("service_id", parsers.text) === id);
  const branding = BRANDING.map((key) => [key.toUpperCase(), root.optional(key, parsers.text)]);
  const oidc = root.section("oidc");
  const domains = oidc.optional("allowed_email_domains", parsers.arrayOf(emailDomain)) ?? [];
  const byLocalPart = (oidc.optional("user_id", parsers.text) ?? "local_part") === "local_part";
  const domainsKeptApart = !byLocalPart || oidc.optional("domains_share_namespace", parsers.flag) === true;
  root.finish({}, []);
  if (taken) throw new CommandFailure(`${config} has a service "${id}" already, and was left alone`);

  const key = generateKey();
  const entry = {
    service_id: id,
    display_name: name,
    origin,
    key_id: 0,
    ticket_key: key,
    sidecar: true,
    ...(share.length > 0 && { share }),
  };
  const lines = Object.entries(entry).map(([name, value]) => `${name} = ${JSON.stringify(value)}\n`);
  const after = `${before.trimEnd()}\n\n[[service]]\n${lines.join("")}`;
  parseToml(after, `${config}, with [[service]] added`);
  const variables = [
    ["SERVICE_ID", id],
    ["ORIGIN", origin],
    ["UPSTREAM", options.upstream.trim()],
    ["PORTAL_URL", portalUrl],
    ["LISTEN", options.listen?.trim()],
    ["TLS_CERT_FILE", tls?.cert],
    ["TLS_KEY_FILE", tls?.key],
    ["STATE_DIR", stateDir],
    ["KEY_ID", "0"],
    ["KEY", key],
    ["REQUIRE_STATE", "true"],
    ...(preset?.variables(id) ?? []),
    ...branding,
  ].flatMap(([name, value]) => (value === undefined ? [] : [`DP42IK_${name}=${envValue(value)}\n`]));

  createSecretFile(out, `# The dp42ik sidecar of ${id}. This file holds its key.\n${variables.join("")}`);
  try {
    replaceSecretFile(config, after);
  } catch (error) {
    rmSync(out);
    throw error;
  }
  console.log(`Added ${id} to ${config}, and wrote ${out}.`);
  console.log(`Reload or restart the portal, then run: dp42ik sidecar --config ${out}`);
  if (preset)
    console.log(preset.advice({ id, origin, listen, servesTls: tls !== undefined, domains, domainsKeptApart }));
}

function envValue(value: string): string {
  if (/^[\w+/=:.,@[\]-]+$/.test(value)) return value;
  if (!value.includes("'")) return `'${value}'`;
  if (!/["$\\]/.test(value)) return `"${value}"`;
  throw new SettingsError([`${value} mixes quotes in a way that an env file cannot hold; use typographic ones`]);
}
