import { describe } from "../shared/log.js";
import { id } from "../shared/settings/parsers.js";
import { revocationOfUser } from "../sidecar/session/revocation-list.js";
import {
  closeRedis,
  connectRedis,
  inTime,
  type Redis,
  redisUrl,
  storeRevocations,
} from "../sidecar/session/stores/redis-records.js";
import { openVariables } from "../sidecar/settings/variables.js";
import { CommandFailure } from "./failure.js";
import { openFlags } from "./flags.js";
import { variablesWith } from "./variables.js";

export async function runRevoke(given: string, { config }: { config?: string }): Promise<void> {
  const flags = openFlags({ USER: given });
  const { user } = flags.finish({ user: flags.required("USER", id, "a user ID") });
  const variables = openVariables(variablesWith(config));
  const { url } = variables.finish(
    { url: variables.secret("DP42IK_REDIS_URL", redisUrl, "the sidecars' Redis URL") },
    [],
  );

  let redis: Redis | undefined;
  try {
    redis = await connectRedis(url);
    // Redis's clock, since the one on an operator's laptop may be anywhere.
    const [seconds] = await inTime(redis.time());
    const heard = await storeRevocations(redis, [revocationOfUser(user, Number(seconds))]);
    console.log(`Ended every session of ${user}. Sidecars told at once: ${heard}; any other learns it on connecting.`);
    console.log("They can sign in again unless their account is also disabled at the provider.");
  } catch (error) {
    throw new CommandFailure(
      `the revocation is not confirmed: Redis failed (${describe(error)}); check DP42IK_REDIS_URL`,
    );
  } finally {
    closeRedis(redis);
  }
}
