import { Invalid } from "../../shared/settings/error.js";
import { matching, oneOf } from "../../shared/settings/parsers.js";
import type { SettingsReader } from "../../shared/settings/reader.js";
import { foldName, kindOfHeader } from "../headers/header-names.js";
import { type IdentityHeaders, USUAL_NAMES } from "../headers/identity-headers.js";

export function readIdentityHeaders(reader: SettingsReader): IdentityHeaders {
  const taken = new Set<string>();
  const variable = (part: string): string => `DP42IK_${part.toUpperCase()}_HEADER`;
  const take = (part: keyof typeof USUAL_NAMES): string | undefined => {
    const name = reader.optional(variable(part), headerName) ?? USUAL_NAMES[part];
    if (!taken.has(foldName(name))) {
      taken.add(foldName(name));
      return name;
    }
    // A usual name gives way, unless it is the user's or the groups', which every service is sent.
    if (reader.has(variable(part)) || part === "user")
      reader.problem(variable(part), "names a header that has another job; give each its own");
    return undefined;
  };
  const [groups = "", user = ""] = [take("groups"), take("user")];
  const order = reader.has(variable("name")) ? (["name", "email"] as const) : (["email", "name"] as const);
  const { email, name } = Object.fromEntries(order.map((part) => [part, take(part)]));
  return {
    user,
    groups,
    email,
    name,
    separator: reader.optional("DP42IK_GROUPS_SEPARATOR", separator) ?? ",",
    encoding: reader.optional("DP42IK_HEADER_ENCODING", oneOf("percent", "utf8")) ?? "percent",
  };
}

function headerName(value: unknown): string {
  const name = matching(/^[A-Za-z][\w-]{0,63}$/, "a header name, such as X-Remote-User")(value);
  const kind = kindOfHeader(name);
  if (!["ordinary", "identity", "authorization"].includes(kind)) {
    throw new Invalid("names a header that has another job; choose one such as X-Remote-User");
  }
  return name;
}

// Not trimmed, since a space is one.
function separator(value: unknown): string {
  if (/^[ -~]{1,4}$/.test(String(value)) && !/[\w.-]/.test(String(value))) return String(value);
  throw new Invalid("must be up to four characters that no role's name can hold, such as , or |");
}
