// Reads settings from a TOML table, the environment or flags, and collects every problem instead of stopping.
import { resolve } from "node:path";
import { Invalid, SettingsError } from "./error.js";
import { nearest } from "./nearest-name.js";
import { type Parse, text } from "./parsers.js";
import { readTextFile } from "./text-file.js";

export type Environment = Readonly<Record<string, string | undefined>>;
export type Table = Readonly<Record<string, unknown>>;

export interface Source {
  /** How a message names a key, given its dotted path. */
  readonly label: (path: string) => string;
  /** Where relative paths start. */
  readonly folder: string;
  /** Where `NAME_env` looks. Absent when the values are themselves variables, whose files are `NAME_FILE`. */
  readonly env?: Environment;
}

export class SettingsReader {
  private readonly asked = new Set<string>();
  private readonly children: SettingsReader[] = [];

  constructor(
    private readonly values: Table,
    private readonly source: Source,
    private readonly prefix = "",
    private readonly problems: string[] = [],
  ) {}

  get keys(): string[] {
    return Object.keys(this.values);
  }

  has(key: string): boolean {
    this.asked.add(key);
    return Object.hasOwn(this.values, key) && this.values[key] !== undefined;
  }

  problem(key: string, message: string): void {
    this.problems.push(`${this.source.label(this.prefix + key)} ${message}`);
  }

  optional<T>(key: string, parse: Parse<T>): T | undefined {
    if (!this.has(key)) return undefined;
    try {
      return parse(this.values[key]);
    } catch (error) {
      if (!(error instanceof Invalid)) throw error;
      this.problem(key, error.message);
      return undefined;
    }
  }

  /** After a problem this is undefined in spite of its type; `finish` keeps such a value from getting out. */
  required<T>(key: string, parse: Parse<T>, what: string): T {
    if (!this.has(key)) this.problem(key, `is missing; set it to ${what}`);
    return this.optional(key, parse) as T;
  }

  path(key: string): string | undefined {
    return this.optional(key, (value) => resolve(this.source.folder, text(value)));
  }

  /** Parses the contents of the file that `key` names. */
  file<T>(key: string, parse: Parse<T>): T | undefined {
    return this.optional(key, (value) => {
      const path = resolve(this.source.folder, text(value));
      return within("names a file that", () => parse(readTextFile(path).trim()));
    });
  }

  hasSecret(key: string): boolean {
    return this.secretKeys(key).length > 0;
  }

  /** A secret is given in place, in a file, or in a variable. With `what`, it is required. */
  secret<T>(key: string, parse: Parse<T>, what: string): T;
  secret<T>(key: string, parse: Parse<T>): T | undefined;
  secret<T>(key: string, parse: Parse<T>, what?: string): T | undefined {
    const [given, second] = this.secretKeys(key);
    if (given === undefined) return what === undefined ? undefined : this.required(key, parse, what);
    if (second !== undefined) this.problem(given, `and ${second} are both set; keep one`);
    if (given === key) return this.optional(key, parse);
    if (!given.endsWith("_env")) return this.file(given, parse);
    return this.optional(given, (name) => {
      const value = this.source.env?.[text(name)];
      if (!value) throw new Invalid("names a variable that is not set; set it, or give the secret another way");
      return within("names a variable that", () => parse(value));
    });
  }

  /** A `[table]`, empty if absent. */
  section(key: string): SettingsReader {
    return this.child(this.optional(key, table) ?? {}, `${key}.`);
  }

  /** Each `[[table]]`; messages count them from 1. */
  sections(key: string): SettingsReader[] {
    const tables = this.optional(key, (value) => {
      if (!Array.isArray(value)) throw new Invalid(`must be written with double brackets, [[${key}]]`);
      return value.map(table);
    });
    return (tables ?? []).map((values, index) => this.child(values, `${key}[${index + 1}].`));
  }

  /** One sentence for each key that nothing asked for. */
  unknownKeys(): string[] {
    const own = this.keys
      .filter((key) => !this.asked.has(key))
      .map((key) => {
        const name = this.source.label(this.prefix + key);
        return `${name} is not a known setting; the nearest is ${nearest(key, this.asked)}`;
      });
    return [...own, ...this.children.flatMap((child) => child.unknownKeys())];
  }

  /** Gives the frozen settings, or throws every problem found together with `further` ones. */
  finish<T extends object>(settings: T, further: readonly string[] = this.unknownKeys()): Readonly<T> {
    const problems = [...this.problems, ...further];
    if (problems.length > 0) throw new SettingsError(problems);
    return Object.freeze(settings);
  }

  private secretKeys(key: string): string[] {
    const forms = this.source.env ? [key, `${key}_file`, `${key}_env`] : [key, `${key}_FILE`];
    return forms.filter((form) => this.has(form));
  }

  private child(values: Table, prefix: string): SettingsReader {
    const child = new SettingsReader(values, this.source, this.prefix + prefix, this.problems);
    this.children.push(child);
    return child;
  }
}

function table(value: unknown): Table {
  if (typeof value !== "object" || value === null || Array.isArray(value) || value instanceof Date) {
    throw new Invalid("must be a table of keys and values");
  }
  return value as Table;
}

function within<T>(context: string, read: () => T): T {
  try {
    return read();
  } catch (error) {
    throw error instanceof Invalid ? new Invalid(`${context} ${error.message}`) : error;
  }
}
