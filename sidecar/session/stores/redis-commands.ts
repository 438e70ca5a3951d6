// Each list as Redis holds it: one sorted set, scored by `keepUntil`, and a channel of the same name.
import type { RedisClientType } from "@redis/client";
import { CONNECT_MS, patiently } from "../../../shared/http/connect.js";
import type { Entry, StoredList } from "./store.js";

export const keyOf = (name: string): string => `dp42ik:v1:${name}`;

const TIMEOUT_MS = 3000;

type None = Record<never, never>;
export type Redis = RedisClientType<None, None, None, 3>;

/** One connection that does not retry. RESP3 lets it take commands while it is subscribed. */
export async function connectRedis(url: string): Promise<Redis> {
  // Loaded here, so that a sidecar without Redis does not carry the library in memory.
  const { createClient } = await import("@redis/client");
  const { protocol, hostname, port } = new URL(url);
  // The library sends no server name by itself, and some hosts route by it.
  const servername = protocol === "rediss:" && !/^([\d.]+|\[.*\])$/.test(hostname) ? hostname : undefined;
  const socket = {
    reconnectStrategy: false,
    connectTimeout: CONNECT_MS,
    servername,
    ...patiently(Number(port || 6379)),
  } as const;
  const options = { socket, disableOfflineQueue: true, maintNotifications: "disabled" } as const;
  const redis: Redis = createClient({ url, RESP: 3, ...options });
  // The same error also rejects the command under way, or the next one.
  redis.on("error", () => {});
  try {
    await inTime(redis.connect(), CONNECT_MS);
  } catch (error) {
    closeRedis(redis);
    throw error;
  }
  return redis;
}

export function closeRedis(redis: Redis | undefined): void {
  if (redis?.isOpen) redis.destroy();
}

/** Stores entries and announces them. Gives the number of sidecars that heard the last. */
export async function storeEntries(redis: Redis, list: StoredList["name"], entries: readonly Entry[]): Promise<number> {
  await inTime(
    redis.zAdd(
      keyOf(list),
      entries.map(({ record, keepUntil }) => ({ score: keepUntil, value: record })),
    ),
  );
  const heard = await inTime(Promise.all(entries.map(({ record }) => redis.publish(keyOf(list), record))));
  return heard.at(-1) ?? 0;
}

export async function spendOnce(redis: Redis, id: string, seconds: number): Promise<boolean> {
  const once = { condition: "NX", expiration: { type: "EX", value: seconds } } as const;
  return (await inTime(redis.set(`${keyOf("spent")}:${id}`, "1", once))) !== null;
}

/** A Redis that has frozen, or a network that drops packets, fails nothing by itself. */
export function inTime<T>(command: Promise<T>, ms: number = TIMEOUT_MS): Promise<T> {
  return new Promise((resolve, reject) => {
    const timer = setTimeout(() => reject(new Error(`no answer in ${ms / 1000} s`)), ms);
    command.then(resolve, reject).finally(() => clearTimeout(timer));
  });
}
