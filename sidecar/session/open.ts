// Opens what sessions rest on, loading only the parts that are set.
import type { Program } from "../../shared/pages/refusal.js";
import type { Keyring } from "../../shared/ticket/keys.js";
import type { StoreSettings } from "../settings/store-variables.js";
import { SessionCookies } from "./cookie.js";
import { RevocationList } from "./revocation-list.js";
import { type SessionSources, Sessions } from "./sessions.js";
import type { Store, StoredList } from "./stores/store.js";

interface Settings extends Keyring, StoreSettings {
  readonly origin: string;
  readonly sessionTtl: number;
  readonly sessionIdle: number | undefined;
}

export async function openSessions(
  program: Program,
  settings: Settings,
  tokens: (StoredList & SessionSources["tokens"]) | undefined,
): Promise<{ sessions: Sessions; close(): Promise<void> }> {
  const { clock, metrics } = program;
  const { origin, sessionIdle } = settings;
  const revoked = new RevocationList(settings.serviceId);
  const lists = tokens ? [revoked, tokens] : [revoked];
  const store = await openStore(program, settings, lists);
  const forgetting = setInterval(() => {
    for (const list of lists) list.forgetExpired(clock());
  }, 60_000).unref();
  metrics?.gauge("dp42ik_ended_sessions", "Entries in the list of ended sessions.", () => revoked.size);
  if (store)
    metrics?.gauge(`dp42ik_${settings.redisUrl ? "redis" : "folder"}_up`, "1 while in step with the store.", () =>
      Number(store.inStep),
    );

  const cookies = new SessionCookies(settings, origin, settings.sessionTtl);
  const idle = sessionIdle ? new (await import("./idle.js")).IdleTimeOut(settings, origin, sessionIdle) : undefined;
  return {
    sessions: new Sessions(program, { cookies, revoked, store, idle, tokens }),
    async close() {
      clearInterval(forgetting);
      await store?.close();
    },
  };
}

async function openStore(
  { clock, log }: Program,
  { redisUrl, stateDir }: StoreSettings,
  lists: StoredList[],
): Promise<Store | undefined> {
  if (redisUrl) return new (await import("./stores/redis-store.js")).RedisStore(redisUrl, lists, clock, log);
  return stateDir
    ? (await import("./stores/folder-store.js")).FolderStore.open(stateDir, lists, clock, log)
    : undefined;
}
