import { dirname, resolve } from "node:path";
import type { Environment } from "../shared/settings/reader.js";
import { readSettingsFile } from "../shared/settings/text-file.js";
import { parseEnvFile } from "../sidecar/settings/env-file.js";

/** The environment, laid over an env file if there is one. A relative path in the file starts at the file's folder. */
export function variablesWith(path: string | undefined, text?: string): Environment {
  if (path === undefined) return process.env;
  const fromFile = Object.entries(parseEnvFile(text ?? readSettingsFile(path), path)).map(([name, value]) => [
    name,
    /_(FILE|DIR)$/.test(name) && value ? resolve(dirname(path), value) : value,
  ]);
  return Object.fromEntries([...fromFile, ...Object.entries(process.env).filter(([, value]) => value)]);
}
