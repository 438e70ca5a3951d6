// Public paths and the rules file.
import { METHODS } from "node:http";
import { Invalid, SettingsError } from "../../shared/settings/error.js";
import { arrayOf, listedUser, matching, oneOf, text } from "../../shared/settings/parsers.js";
import type { SettingsReader } from "../../shared/settings/reader.js";
import { openToml } from "../../shared/settings/toml.js";
import { ROLE_NAME } from "../../shared/ticket/roles.js";
import { escapeBytes, readPath } from "./path.js";

export interface RulePath {
  /** As a browser spells it. With a slash at the end it is a folder. */
  readonly plain: string;
  readonly folded: readonly string[];
}

export interface Audience {
  readonly users: readonly string[];
  readonly roles: readonly string[];
}

export interface Rule {
  readonly path: RulePath;
  /** Absent for every method. */
  readonly methods: readonly string[] | undefined;
  readonly access: "public" | "signed_in" | Audience;
}

export interface RulesFile {
  readonly rules: readonly Rule[];
  readonly deniedUsers: ReadonlySet<string>;
}

export const NO_RULES: RulesFile = { rules: [], deniedUsers: new Set() };

export function rulePath(value: unknown): RulePath {
  const written = text(value);
  if (written.includes("*")) throw new Invalid("has a *, but there are no wildcards; end a folder with a slash");
  const spelled = written.replace(/[^!-~]|["<>`{}]/gu, (character) => escapeBytes(character, "utf8"));
  const { plain, folded } = readPath(spelled);
  if (!written.startsWith("/") || plain === undefined || folded === undefined) {
    throw new Invalid("must be a path such as /static/ or /robots.txt, with no query, dot segment, ; \\ or //");
  }
  return { plain, folded };
}

export function loadRules(path: string): RulesFile {
  const root = openToml(path);
  // A file caught half-written must not lift every restriction.
  if (root.keys.length === 0) throw new SettingsError([`${path} is empty; for no rules, write "version = 1" in it`]);
  return root.finish({
    deniedUsers: new Set(root.optional("denied_users", arrayOf(listedUser))),
    rules: root.sections("rule").map(readRule),
  });
}

function readRule(reader: SettingsReader): Rule {
  const path = reader.required("path", rulePath, 'a path such as "/admin/"');
  const methods = reader.optional("methods", arrayOf(method));
  if (methods?.length === 0) reader.problem("methods", "is empty; leave it out to mean every method");
  const access = reader.optional("access", oneOf("public", "signed_in"));
  const users = reader.optional("users", arrayOf(listedUser)) ?? [];
  const roles = reader.optional("roles", arrayOf(matching(ROLE_NAME, "a role name"))) ?? [];
  if (reader.has("access") === (reader.has("users") || reader.has("roles"))) {
    reader.problem("access", 'must be "public" or "signed_in", or else be left out in favour of users or roles');
  }
  return {
    path,
    methods: methods?.includes("GET") ? [...methods, "HEAD"] : methods,
    access: access ?? { users, roles },
  };
}

function method(value: unknown): string {
  const name = text(value).toUpperCase();
  if (!METHODS.includes(name)) throw new Invalid("must be an HTTP method, such as GET or POST");
  return name;
}
