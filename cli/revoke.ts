import { systemClock } from "../shared/clock.js";
import { describe } from "../shared/log.js";
import { id } from "../shared/settings/parsers.js";
import { entryOf, revocationOfUser } from "../sidecar/session/revocation-list.js";
import { Folder } from "../sidecar/session/stores/folder.js";
import { closeRedis, connectRedis, inTime, storeEntries } from "../sidecar/session/stores/redis-commands.js";
import { hasStore, readStore } from "../sidecar/settings/store-variables.js";
import { openVariables } from "../sidecar/settings/variables.js";
import { CommandFailure } from "./failure.js";
import { openFlags } from "./flags.js";
import { variablesWith } from "./variables.js";

export async function runRevoke(given: string, { config }: { config?: string }): Promise<void> {
  const flags = openFlags({ USER: given });
  const { user } = flags.finish({ user: flags.required("USER", id, "a user ID") });
  const variables = openVariables(variablesWith(config));
  if (!hasStore(variables))
    variables.problem("DP42IK_REDIS_URL", "is missing, and so is DP42IK_STATE_DIR; set the one that the sidecar has");
  const { redisUrl, stateDir = "" } = variables.finish(readStore(variables), []);

  const reach = await (redisUrl ? inRedis(redisUrl, user) : inFolder(stateDir, user)).catch((error: unknown) => {
    const variable = redisUrl ? "DP42IK_REDIS_URL" : "DP42IK_STATE_DIR";
    throw new CommandFailure(`the revocation is not confirmed (${describe(error)}); check ${variable}`);
  });
  console.log(`Ended every session and token of ${user}. ${reach}`);
  console.log("They can sign in again unless their account is also disabled at the provider.");
}

async function inRedis(url: string, user: string): Promise<string> {
  const redis = await connectRedis(url);
  try {
    // Redis's clock, since the one on an operator's laptop may be anywhere.
    const [seconds] = await inTime(redis.time());
    const heard = await storeEntries(redis, "ended", [entryOf(revocationOfUser(user, Number(seconds)))]);
    return `Sidecars told at once: ${heard}; any other learns it on connecting.`;
  } finally {
    closeRedis(redis);
  }
}

async function inFolder(path: string, user: string): Promise<string> {
  const folder = new Folder(path);
  const { names, faults } = await folder.read(new Map());
  // A mistyped path must not pass for a success.
  if (names.length === 0) throw new Error(`no sidecar has ever used ${path}`);
  if (faults.length > 0) throw new Error(faults.join("; "));
  await folder.append([{ list: "ended", ...entryOf(revocationOfUser(user, systemClock())) }]);
  return `That holds for the sidecars that use ${path}, within a second.`;
}
