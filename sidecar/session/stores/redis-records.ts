// Revocations as Redis holds them: one sorted set, scored by `keepUntil`, and a channel of the same name.
import type { RedisClientType } from "@redis/client";
import { CONNECT_MS, patiently } from "../../../shared/http/connect.js";
import { Invalid } from "../../../shared/settings/error.js";
import { text } from "../../../shared/settings/parsers.js";
import type { Revocation } from "../revocation-list.js";

export const REVOCATIONS_KEY = "dp42ik:v1:ended";
export const SPENT_PREFIX = "dp42ik:v1:spent:";

const TIMEOUT_MS = 3000;

type None = Record<never, never>;
export type Redis = RedisClientType<None, None, None, 3>;

export function redisUrl(value: unknown): string {
  const url = URL.canParse(text(value)) ? new URL(text(value)) : undefined;
  if (!url?.hostname || !/^rediss?:$/.test(url.protocol) || !/^(\/\d*)?$/.test(url.pathname)) {
    throw new Invalid("must be a URL such as redis://:PASSWORD@host:6379/0, or rediss:// for TLS");
  }
  return text(value);
}

export function encodeRevocation({ user, serviceId, ticketId, issuedAt, keepUntil }: Revocation): string {
  return JSON.stringify([user, serviceId, ticketId, issuedAt, keepUntil]);
}

export function decodeRevocation(record: string): Revocation | undefined {
  try {
    const [user, serviceId, ticketId, issuedAt, keepUntil] = JSON.parse(record);
    const texts = [user, serviceId, ticketId].every((field) => typeof field === "string");
    const times = [issuedAt, keepUntil].every(Number.isSafeInteger);
    return texts && times ? { user, serviceId, ticketId, issuedAt, keepUntil } : undefined;
  } catch {
    return undefined;
  }
}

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

/** Stores revocations and announces them. Gives the number of sidecars that heard the last. */
export async function storeRevocations(redis: Redis, revocations: readonly Revocation[]): Promise<number> {
  const members = revocations.map((revocation) => ({
    score: revocation.keepUntil,
    value: encodeRevocation(revocation),
  }));
  await inTime(redis.zAdd(REVOCATIONS_KEY, members));
  const heard = await inTime(Promise.all(members.map(({ value }) => redis.publish(REVOCATIONS_KEY, value))));
  return heard.at(-1) ?? 0;
}

/** A Redis that has frozen, or a network that drops packets, fails nothing by itself. */
export function inTime<T>(command: Promise<T>, ms: number = TIMEOUT_MS): Promise<T> {
  return new Promise((resolve, reject) => {
    const timer = setTimeout(() => reject(new Error(`no answer in ${ms / 1000} s`)), ms);
    command.then(resolve, reject).finally(() => clearTimeout(timer));
  });
}
