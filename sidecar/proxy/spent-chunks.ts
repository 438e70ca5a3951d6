// Each chunk of a large body is a buffer outside the JavaScript heap, and is freed only when the young generation is
// collected. Streaming makes so little other garbage that Node 24 lets 64 MiB of spent chunks pile up first. A minor
// collection takes about a millisecond, so one is asked for sooner.
import { setFlagsFromString } from "node:v8";
import { runInNewContext } from "node:vm";

const COLLECT_EVERY_BYTES = 8 * 1024 * 1024;

let collect: NodeJS.GCFunction | undefined;
let spent = 0;

export function noteSpent(chunk: Buffer): void {
  spent += chunk.length;
  if (spent < COLLECT_EVERY_BYTES) return;
  spent = 0;
  if (!collect) {
    // The flag gives `gc` to contexts that are made after it, and leaves ours as it is.
    setFlagsFromString("--expose-gc");
    collect = runInNewContext("gc") as NodeJS.GCFunction;
  }
  collect({ type: "minor" });
}
