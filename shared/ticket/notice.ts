// The notice of a sign-out from all services. A sidecar makes one for the portal, which makes one for each sidecar.
import type { Keyring } from "./keys.js";
import { Sealer } from "./sealer.js";

export interface Notice {
  readonly user: string;
  /** It ends the sessions issued up to then, and so no later one, however often it is played. */
  readonly upTo: number;
}

type Reader = "portal" | "sidecar";

const TTL = 120;

export function sealNotice({ user, upTo }: Notice, keyring: Keyring, reader: Reader): string {
  return new Sealer(keyring, "notice").seal([user, upTo], reader);
}

export function openNotice(text: string | null, keyring: Keyring, reader: Reader, now: number): Notice | undefined {
  const [user, upTo] = new Sealer(keyring, "notice").open<[string, number]>(text, reader) ?? [];
  return user !== undefined && upTo !== undefined && Math.abs(now - upTo) <= TTL ? { user, upTo } : undefined;
}
