import { dirname } from "node:path";
import { parse, TomlError } from "smol-toml";
import { Invalid, SettingsError } from "./error.js";
import { type Environment, SettingsReader, type Table } from "./reader.js";
import { readSettingsFile } from "./text-file.js";

export function parseToml(text: string, path: string): Table {
  try {
    return parse(text);
  } catch (error) {
    if (!(error instanceof TomlError)) throw error;
    // The rest of the library's message quotes the file, secrets included.
    const cause = error.message.split("\n")[0]?.replace("Invalid TOML document: ", "");
    const line = text.split("\n")[error.line - 1] ?? "";
    const hint = /[“”‘’＝，\u00a0\u3000]/.test(line)
      ? "; it has typographic quotes, commas or spaces: retype them"
      : "";
    throw new SettingsError([`${path}: line ${error.line}, column ${error.column} is not TOML (${cause})${hint}`]);
  }
}

/** Opens a TOML file of format version 1, which is also what a file with no `version` is. */
export function openToml(path: string, env: Environment = {}, text: string = readSettingsFile(path)): SettingsReader {
  const root = new SettingsReader(parseToml(text, path), {
    label: (key) => `${path}: ${key}`,
    folder: dirname(path),
    env,
  });
  root.optional("version", (version) => {
    if (version !== 1 && version !== "1")
      throw new Invalid("must be 1, the only format that this release reads; upgrade dp42ik");
  });
  return root;
}
