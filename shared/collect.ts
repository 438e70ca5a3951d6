// Asking V8 for a collection sooner than it would make one.
import { setFlagsFromString } from "node:v8";
import { runInNewContext } from "node:vm";

let gc: NodeJS.GCFunction | undefined;

/** A minor one takes about a millisecond. A major one takes a few dozen, and hands memory back to the system. */
export function collect(type: "minor" | "major"): void {
  if (!gc) {
    // The flag gives `gc` to contexts that are made after it, and leaves ours as it is.
    setFlagsFromString("--expose-gc");
    gc = runInNewContext("gc") as NodeJS.GCFunction;
  }
  gc(type === "minor" ? { type } : { type, flavor: "last-resort" });
}
