// The store for several machines.
import { setTimeout as sleep } from "node:timers/promises";
import { ErrorReply } from "@redis/client";
import type { Clock } from "../../../shared/clock.js";
import { describe, type Log } from "../../../shared/log.js";
import { closeRedis, connectRedis, inTime, keyOf, type Redis, spendOnce, storeEntries } from "./redis-commands.js";
import { compare, type Entry, type Store, type StoredList } from "./store.js";

const RETRY_MS = 250;
const PING_MS = 500;
// Mends a Redis that was emptied without dropping its connections, and prunes it.
const PINGS_BETWEEN_RECONCILES = 60;
const PINGS_BETWEEN_TRIES_TO_WRITE = 4;
const BATCH = 1000;

export class RedisStore implements Store {
  readonly forAllServices = true;
  loaded = false;
  private connected = false;
  private refusesWrites = false;
  private redis: Redis | undefined;
  private readonly closing = new AbortController();

  constructor(
    private readonly url: string,
    private readonly lists: readonly StoredList[],
    private readonly clock: Clock,
    private readonly log: Log,
  ) {
    void this.run();
  }

  get inStep(): boolean {
    return this.connected && !this.refusesWrites;
  }

  async save(list: StoredList["name"], entry: Entry): Promise<boolean> {
    const { redis } = this;
    if (!redis) return false;
    try {
      await storeEntries(redis, list, [entry]);
      return true;
    } catch (error) {
      if (error instanceof ErrorReply) this.noteRefusedWrite(error);
      else closeRedis(redis);
      return false;
    }
  }

  async spend(id: string, seconds: number): Promise<boolean> {
    if (!this.redis) throw new Error("Redis is not reachable");
    return spendOnce(this.redis, id, seconds);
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
    for (const list of this.lists) await inTime(redis.subscribe(keyOf(list.name), (record) => list.take(record)));
    await this.reconcile(redis);
    this.connected = true;
    this.loaded = true;
    this.log.info("Redis is connected and caught up");
    for (let pings = 1; ; pings++) {
      await sleep(PING_MS, undefined, { signal });
      if (pings % (this.refusesWrites ? PINGS_BETWEEN_TRIES_TO_WRITE : PINGS_BETWEEN_RECONCILES) === 0)
        await this.reconcile(redis);
      // A Redis that cannot save refuses PING too.
      else await inTime(redis.ping()).catch((error: unknown) => this.noteRefusedWrite(error));
    }
  }

  // Reading comes first and by itself, since a Redis with a full disk still serves reads.
  private async reconcile(redis: Redis): Promise<void> {
    const now = this.clock();
    const read: [StoredList, Set<string>][] = [];
    for (const list of this.lists) {
      const stored = new Set(await inTime(redis.zRangeByScore(keyOf(list.name), now, "+inf")));
      for (const record of stored) list.take(record);
      read.push([list, stored]);
    }
    try {
      for (const [list, stored] of read) {
        const { missing, needless } = compare(list, stored, now);
        // A day late, so that one replica with a fast clock cannot erase what the others still need.
        await inTime(redis.zRemRangeByScore(keyOf(list.name), "-inf", now - 86400));
        for (let at = 0; at < missing.length; at += BATCH)
          await storeEntries(redis, list.name, missing.slice(at, at + BATCH));
        // Only now that the wider records are stored.
        if (needless.length > 0) await inTime(redis.zRem(keyOf(list.name), needless));
      }
      if (this.refusesWrites) this.log.info("Redis takes writes again");
      this.refusesWrites = false;
    } catch (error) {
      this.noteRefusedWrite(error);
    }
  }

  /** Throws what is not Redis's own answer. */
  private noteRefusedWrite(error: unknown): void {
    if (!(error instanceof ErrorReply)) throw error;
    const detail = `${describe(error).slice(0, 200)}; sign-outs stay on this replica until it takes them`;
    if (!this.refusesWrites) this.log.error({ reason: "redis_refuses_writes", detail }, "Redis refuses writes");
    this.refusesWrites = true;
  }
}
