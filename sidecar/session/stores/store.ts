import type { Revocation } from "../revocation-list.js";

/** Keeps the list in memory and a lasting copy of it in step, in both directions. No request is judged by asking it. */
export interface Store {
  /** Whether the lasting copy has been read at least once. Until then nobody may be let in. */
  readonly loaded: boolean;
  /** Says whether the store took what is already in the list in memory. If not, it tries again by itself. */
  save(revocation: Revocation): Promise<boolean>;
  /** Says whether this is the first use of an ID that is good once, for `seconds`. Throws if the store cannot tell. */
  spend(id: string, seconds: number): Promise<boolean>;
  close(): Promise<void>;
}
