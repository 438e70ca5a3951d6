// The provider's storage. Its built-in one keeps a thousand entries, which a rehearsal of a whole school overruns.
import type { AdapterFactory, AdapterPayload } from "oidc-provider";

const MAX_ENTRIES = 100_000;

export function memoryStore(): AdapterFactory {
  const entries = new Map<string, AdapterPayload>();
  const keep = (key: string, payload: AdapterPayload): void => {
    if (entries.size >= MAX_ENTRIES) entries.clear();
    entries.set(key, payload);
  };
  return (model) => ({
    async upsert(id, payload) {
      keep(`${model}:${id}`, payload);
      if (model === "Session") keep(`uid:${payload.uid}`, { jti: id });
    },
    find: async (id) => entries.get(`${model}:${id}`),
    findByUid: async (uid) => entries.get(`Session:${entries.get(`uid:${uid}`)?.jti}`),
    findByUserCode: async () => undefined,
    consume: async (id) => void Object.assign(entries.get(`${model}:${id}`) ?? {}, { consumed: Date.now() / 1000 }),
    destroy: async (id) => void entries.delete(`${model}:${id}`),
    async revokeByGrantId(grantId) {
      for (const [key, payload] of entries)
        if (key.startsWith(`${model}:`) && payload.grantId === grantId) entries.delete(key);
    },
  });
}
