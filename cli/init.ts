import { issuer } from "../portal/settings/oidc.js";
import { emailDomain } from "../portal/settings/registry.js";
import * as parsers from "../shared/settings/parsers.js";
import { generateKey } from "../shared/ticket/keys.js";
import { openFlags, tlsFiles } from "./flags.js";
import { createSecretFile } from "./secret-file.js";

export function runInit(options: { config: string; listen: string }): void {
  const flags = openFlags(options);
  flags.optional("listen", parsers.address);
  const given = {
    origin: flags.optional("origin", parsers.origin),
    issuer: flags.optional("issuer", issuer),
    client_id: flags.optional("clientId", parsers.text),
    client_secret: flags.file("clientSecretFile", parsers.text),
    allowed_email_domains: flags.optional("domain", emailDomain),
  };
  const tls = tlsFiles(flags);
  flags.finish(given, []);

  // A JSON string is a TOML string too.
  const quoted = (value = ""): string => JSON.stringify(value);
  createSecretFile(
    options.config,
    `# The dp42ik portal. This file holds secrets. After a change, run "dp42ik check".
version = 1
listen = ${quoted(options.listen)}
# The portal's public origin. At the provider, register it with /auth added as the redirect URI.
origin = ${quoted(given.origin)}
cookie_secret = ${quoted(generateKey())}
${tls ? "" : "# "}tls_cert_file = ${quoted(tls?.cert ?? "cert.pem")}
${tls ? "" : "# "}tls_key_file = ${quoted(tls?.key ?? "key.pem")}
# site_name = "Our School"
# accent_color = "#1d4ed8"
# help_contact = "it@example.org"

[oidc]
# For Entra ID: https://login.microsoftonline.com/TENANT-ID/v2.0
issuer = ${quoted(given.issuer)}
client_id = ${quoted(given.client_id)}
client_secret = ${quoted(given.client_secret)}
allowed_email_domains = [${given.allowed_email_domains ? quoted(given.allowed_email_domains) : ""}]
`,
  );
  console.log(`Wrote ${options.config}.`);
  const empty = Object.entries(given).flatMap(([key, value]) => (value === undefined ? [key] : []));
  if (empty.length > 0) console.log(`Fill in: ${empty.join(", ")}.`);
  if (given.origin) console.log(`Register this redirect URI at the provider: ${given.origin}/auth`);
  console.log("Then add a service: dp42ik service add ID --origin URL --upstream URL");
}
