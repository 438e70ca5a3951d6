// Keeps the local list of ended sessions and Redis in step, in both directions.
import { setTimeout as sleep } from "node:timers/promises";
import type { Clock } from "../../../shared/clock.js";
import { describe, type Log } from "../../../shared/log.js";
import type { Revocation, RevocationList } from "../revocation-list.js";
import {
  closeRedis,
  connectRedis,
  decodeRevocation,
  encodeRevocation,
  inTime,
  REVOCATIONS_KEY,
  type Redis,
  SPENT_PREFIX,
  storeRevocations,
} from "./redis-records.js";
import type { Store } from "./store.js";

const RETRY_MS = 250;
const PING_MS = 500;
// Mends a Redis that was emptied without dropping its connections, and prunes it.
const PINGS_BETWEEN_RECONCILES = 60;
const BATCH = 1000;

export class RedisStore implements Store {
  loaded = false;
  connected = false;
  private redis: Redis | undefined;
  private readonly closing = new AbortController();

  constructor(
    private readonly url: string,
    private readonly ended: RevocationList,
    private readonly clock: Clock,
    private readonly log: Log,
  ) {
    void this.run();
  }

  async save(revocation: Revocation): Promise<boolean> {
    const { redis } = this;
    if (!redis) return false;
    try {
      await storeRevocations(redis, [revocation]);
      return true;
    } catch {
      closeRedis(redis);
      return false;
    }
  }

  async spend(id: string, seconds: number): Promise<boolean> {
    if (!this.redis) throw new Error("Redis is not reachable");
    const once = { condition: "NX", expiration: { type: "EX", value: seconds } } as const;
    return (await inTime(this.redis.set(SPENT_PREFIX + id, "1", once))) !== null;
  }

  async close(): Promise<void> {
    this.closing.abort();
    closeRedis(this.redis);
  }

  private async run(): Promise<void> {
    const { signal } = this.closing;
    let reported = false;
    while (!signal.aborted) {
      try {
        this.redis = await connectRedis(this.url);
        signal.throwIfAborted();
        await this.follow(this.redis, signal);
      } catch (error) {
        if (!signal.aborted && (this.connected || !reported)) {
          const effect = this.loaded
            ? "sign-outs stay on this replica until it is back"
            : "nobody is let in until it is";
          this.log.error({ reason: "redis_down", detail: `${describe(error)}; ${effect}` }, "Redis is not reachable");
        }
        reported = true;
      }
      closeRedis(this.redis);
      this.redis = undefined;
      this.connected = false;
      await sleep(RETRY_MS, undefined, { signal }).catch(() => {});
    }
  }

  private async follow(redis: Redis, signal: AbortSignal): Promise<never> {
    // Subscribing first leaves no gap between the list that is read and the news that follows it.
    await inTime(redis.subscribe(REVOCATIONS_KEY, (record) => this.take(record)));
    await this.reconcile(redis);
    this.connected = true;
    this.loaded = true;
    this.log.info({ ended: this.ended.size }, "Redis is connected and caught up");
    for (let pings = 1; ; pings++) {
      await sleep(PING_MS, undefined, { signal });
      await (pings % PINGS_BETWEEN_RECONCILES === 0 ? this.reconcile(redis) : inTime(redis.ping()));
    }
  }

  private take(record: string): void {
    const revocation = decodeRevocation(record);
    if (revocation) this.ended.add(revocation);
  }

  private async reconcile(redis: Redis): Promise<void> {
    const now = this.clock();
    // A day late, so that one replica with a fast clock cannot erase what the others still need.
    await inTime(redis.zRemRangeByScore(REVOCATIONS_KEY, "-inf", now - 86400));
    const stored = new Set(await inTime(redis.zRangeByScore(REVOCATIONS_KEY, now, "+inf")));
    for (const record of stored) this.take(record);

    const local = new Map(this.ended.all().map((revocation) => [encodeRevocation(revocation), revocation]));
    const missing = [...local].filter(([record, { keepUntil }]) => keepUntil > now && !stored.has(record));
    const superseded = [...stored].filter((record) => {
      const revocation = decodeRevocation(record);
      return revocation && !local.has(record) && this.ended.knows(revocation);
    });
    for (let at = 0; at < missing.length; at += BATCH) {
      const revocations = missing.slice(at, at + BATCH).map(([, revocation]) => revocation);
      await storeRevocations(redis, revocations);
    }
    // Only now that the wider revocations are stored.
    if (superseded.length > 0) await inTime(redis.zRem(REVOCATIONS_KEY, superseded));
  }
}
