// Tries all that the sidecar does with its store, with records that have expired and mean nothing.
import { randomBytes } from "node:crypto";
import type { Finding } from "../../shared/findings.js";
import { describe } from "../../shared/log.js";
import { Folder } from "../session/stores/folder.js";
import { closeRedis, connectRedis, inTime, keyOf, spendOnce, storeEntries } from "../session/stores/redis-commands.js";
import type { SidecarSettings } from "../settings/variables.js";

const PROBE = { record: "check", keepUntil: 0 };

export async function tryRedis(
  url: string,
  { tokens, openId }: Pick<SidecarSettings, "tokens" | "openId">,
  { problems }: Finding,
): Promise<void> {
  const redis = await connectRedis(url);
  const attempt = (what: string, command: Promise<unknown>): Promise<unknown> =>
    inTime(command).catch((error: unknown) => problems.push(`it refuses ${what} (${describe(error).slice(0, 200)})`));
  try {
    for (const list of tokens ? (["ended", "tokens"] as const) : (["ended"] as const)) {
      const key = keyOf(list);
      await attempt(`reading ${key}`, redis.zRangeByScore(key, 0, 0));
      const writing = storeEntries(redis, list, [PROBE])
        .then(() => redis.zRem(key, PROBE.record))
        .then(() => redis.zRemRangeByScore(key, 0, 0));
      await attempt(`writing and announcing to ${key}, so sign-outs are not kept`, writing);
      await attempt(
        `subscribing to ${key}`,
        redis.subscribe(key, () => {}),
      );
    }
    if (openId) await attempt(`writing ${keyOf("spent")}:*`, spendOnce(redis, randomBytes(16).toString("hex"), 1));
    await attempt('TIME, which "dp42ik revoke" needs', redis.time());
  } finally {
    closeRedis(redis);
  }
}

export async function tryFolder(path: string): Promise<void> {
  const folder = new Folder(path);
  const { names, faults } = await folder.read(new Map());
  if (names.length === 0) throw new Error(`no sidecar has ever used ${path}`);
  if (faults.length > 0) throw new Error(faults.join("; "));
  await folder.append([{ list: "check", ...PROBE }]);
}
