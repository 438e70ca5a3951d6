import type { KeyObject } from "node:crypto";
import { Invalid } from "../../shared/settings/error.js";
import { commaList, matching, rsaKey, text } from "../../shared/settings/parsers.js";
import type { SettingsReader } from "../../shared/settings/reader.js";
import { type RulePath, rulePath } from "../gate/rules.js";

export interface OpenIdSettings {
  readonly clientId: string;
  readonly redirectPaths: readonly RulePath[];
  /** Without it there is no code flow. */
  readonly clientSecret: string | undefined;
  readonly rsaKey: KeyObject | undefined;
}

export function readOpenId(reader: SettingsReader, consumePath: string): OpenIdSettings | undefined {
  const [ID, PATHS, SECRET, KEY] = ["CLIENT_ID", "REDIRECT_PATHS", "CLIENT_SECRET", "KEY"].map(
    (name) => `DP42IK_OPENID_${name}`,
  ) as [string, string, string, string];
  const others = [reader.has(PATHS), reader.hasSecret(SECRET), reader.hasSecret(KEY)];
  if (!reader.has(ID) && !others.includes(true)) return undefined;
  const redirectPath = (value: unknown): RulePath => {
    const path = rulePath(value);
    if (`${path.plain}/`.startsWith(`${consumePath}/`))
      throw new Invalid("must be the service's path, not the sidecar's");
    return path;
  };
  const redirectPaths = reader.required(
    PATHS,
    commaList(redirectPath),
    "the path of the service's redirect URI, such as /auth",
  );
  if (redirectPaths?.length === 0) reader.problem(PATHS, "is empty; name a path such as /auth");
  return {
    clientId: reader.required(ID, text, "the client ID in the service's own settings"),
    redirectPaths,
    clientSecret: reader.secret(
      SECRET,
      matching(/^.{16,}$/, '16 or more characters; "dp42ik keygen" makes a good one'),
    ),
    rsaKey: reader.secret(KEY, rsaKey),
  };
}
