// An environment file, in the syntax that systemd's EnvironmentFile and Compose's env_file read alike.
// Node's own parser skips what it does not understand, and a skipped DP42IK_RULES_FILE would open every path.

import { SettingsError } from "../../shared/settings/error.js";
import type { Environment } from "../../shared/settings/reader.js";

export function parseEnvFile(text: string, path: string): Environment {
  const variables = new Map<string, string>();
  const problems: string[] = [];
  text.split("\n").forEach((raw, index) => {
    const line = raw.trim();
    if (line === "" || line.startsWith("#")) return;
    const problem = (message: string): number => problems.push(`${path}: line ${index + 1} ${message}`);
    // A bare key ends in `=`, and must not be echoed as a name.
    const [, name, value = ""] = /^(?:export\s+)?([A-Z][A-Z0-9_]*)\s*=\s*(.*)$/s.exec(line) ?? [];
    const quoted = /^(?:"([^"]*)"|'([^']*)')$/.exec(value);
    if (name === undefined) problem("is not NAME=value with the name in capitals; mend it, or start it with #");
    else if (variables.has(name)) problem(`sets ${name} a second time; keep one`);
    else if (!quoted && /^["'“‘]/.test(value)) problem("has quotes that are unclosed, typographic or followed by text");
    else if (!quoted && /\s#/.test(value))
      problem("has a # after its value; put a comment on its own line, or quote it");
    else variables.set(name, quoted ? (quoted[1] ?? quoted[2] ?? "") : value);
  });
  if (problems.length > 0) throw new SettingsError(problems);
  return Object.fromEntries(variables);
}
