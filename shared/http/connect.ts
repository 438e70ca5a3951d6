// Connecting to a name that has several addresses. Node tries them in turn and gives up on each after 250 ms, so a slow
// address loses to a dead one. Here they race (RFC 8305), and the winner is tried first, with all the time there is.
import dns, { type LookupAddress } from "node:dns";
import { connect, type LookupFunction, type Socket } from "node:net";

export const CONNECT_MS = 10_000;

const HEAD_START_MS = 250;
const REMEMBER_MS = 60_000;
const MAX_REMEMBERED = 100;

const races = new Map<string, { winner: Promise<string | undefined>; until: number }>();

/** Options for `net.connect` and whatever passes its own on to that. */
export function patiently(port: number): { lookup: LookupFunction; autoSelectFamilyAttemptTimeout: number } {
  const lookup: LookupFunction = (host, options, done) =>
    dns.lookup(host, { ...options, all: true }, async (error, addresses) => {
      if (error) return done(error, []);
      const winner = addresses.length > 1 ? await winnerFor(`${host}:${port}`, addresses, port) : undefined;
      const sorted = addresses.toSorted((a, b) => Number(b.address === winner) - Number(a.address === winner));
      return options.all ? done(null, sorted) : done(null, sorted[0]?.address ?? "", sorted[0]?.family);
    });
  return { lookup, autoSelectFamilyAttemptTimeout: CONNECT_MS };
}

export function portOf({ port, protocol }: { readonly port: string; readonly protocol: string }): number {
  return Number(port || (protocol === "https:" ? 443 : 80));
}

function winnerFor(key: string, addresses: readonly LookupAddress[], port: number): Promise<string | undefined> {
  const known = races.get(key);
  if (known && performance.now() < known.until) return known.winner;
  if (races.size >= MAX_REMEMBERED) races.clear();
  const winner = race(addresses, port);
  races.set(key, { winner, until: performance.now() + REMEMBER_MS });
  void winner.then((address) => address ?? races.delete(key));
  return winner;
}

async function race(addresses: readonly LookupAddress[], port: number): Promise<string | undefined> {
  const sockets: Socket[] = [];
  const timers: NodeJS.Timeout[] = [];
  // The first two of each family.
  const entrants = [addresses[0]?.family, addresses[0]?.family === 6 ? 4 : 6].flatMap((family) =>
    addresses.filter((one) => one.family === family).slice(0, 2),
  );
  const attempts = entrants.map(
    ({ address }, index) =>
      new Promise<string>((resolve, reject) => {
        const start = (): void => {
          const socket = connect({ host: address, port, timeout: CONNECT_MS }, () => resolve(address));
          sockets.push(socket.on("error", reject).on("timeout", reject).unref());
        };
        timers.push(setTimeout(start, index * HEAD_START_MS));
      }),
  );
  const winner = await Promise.any(attempts).catch(() => undefined);
  for (const timer of timers) clearTimeout(timer);
  for (const socket of sockets) socket.destroy();
  return winner;
}
