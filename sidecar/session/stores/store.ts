/** One record, and when it stops mattering. */
export interface Entry {
  readonly record: string;
  readonly keepUntil: number;
}

/** A list in memory that a store keeps a copy of. Records may come in any order, and more than once. */
export interface StoredList {
  readonly name: "ended" | "tokens";
  /** Ignores a record that it cannot read, or that is another service's. */
  take(record: string): void;
  entries(): Entry[];
  /** Whether the list holds this record, or one that makes it needless. */
  covers(record: string): boolean;
  forgetExpired(now: number): void;
}

/** Keeps the lists in memory and a lasting copy of them in step, in both directions. No request is judged by asking it. */
export interface Store {
  /** Whether the lasting copy has been read at least once. Until then nobody may be let in. */
  readonly loaded: boolean;
  readonly inStep: boolean;
  /** Whether the sidecars of every service read it. */
  readonly forAllServices: boolean;
  /** Says whether the store took what is already in a list in memory. If not, it tries again by itself. */
  save(list: StoredList["name"], entry: Entry): Promise<boolean>;
  /** Says whether this is the first use of an ID that is good once, for `seconds`. Throws if the store cannot tell. */
  spend(id: string, seconds: number): Promise<boolean>;
  close(): Promise<void>;
}

/** How the stored entries differ from the list's, once it has taken them. */
export function compare(
  list: StoredList,
  stored: ReadonlySet<string>,
  now: number,
): { missing: Entry[]; needless: string[] } {
  const entries = list.entries();
  const held = new Set(entries.map(({ record }) => record));
  return {
    missing: entries.filter(({ record, keepUntil }) => keepUntil > now && !stored.has(record)),
    needless: [...stored].filter((record) => !held.has(record) && list.covers(record)),
  };
}
