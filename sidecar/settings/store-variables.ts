import { Invalid } from "../../shared/settings/error.js";
import { text } from "../../shared/settings/parsers.js";
import type { SettingsReader } from "../../shared/settings/reader.js";

/** At most one is set. */
export interface StoreSettings {
  readonly redisUrl: string | undefined;
  readonly stateDir: string | undefined;
}

export function readStore(reader: SettingsReader): StoreSettings {
  if (reader.hasSecret("DP42IK_REDIS_URL") && reader.has("DP42IK_STATE_DIR"))
    reader.problem(
      "DP42IK_STATE_DIR",
      "and DP42IK_REDIS_URL are both set; keep the folder for one machine, or Redis for several",
    );
  return { redisUrl: reader.secret("DP42IK_REDIS_URL", redisUrl), stateDir: reader.path("DP42IK_STATE_DIR") };
}

export function hasStore(reader: SettingsReader): boolean {
  return reader.hasSecret("DP42IK_REDIS_URL") || reader.has("DP42IK_STATE_DIR");
}

function redisUrl(value: unknown): string {
  const url = URL.canParse(text(value)) ? new URL(text(value)) : undefined;
  if (!url?.hostname || !/^rediss?:$/.test(url.protocol) || !/^(\/\d*)?$/.test(url.pathname)) {
    throw new Invalid("must be a URL such as redis://:PASSWORD@host:6379/0, or rediss:// for TLS");
  }
  return text(value);
}
