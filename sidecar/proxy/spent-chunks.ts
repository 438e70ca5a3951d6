// Each chunk of an upload, and of a download that is copied, is a buffer outside the JavaScript heap, and is freed only
// when the young generation is collected. Streaming makes so little other garbage that Node 24 lets 64 MiB of spent
// chunks pile up first, so a collection is asked for sooner.
import { collect } from "../../shared/collect.js";

const COLLECT_EVERY_BYTES = 8 * 1024 * 1024;

let spent = 0;

export function noteSpent(chunk: Uint8Array): void {
  spent += chunk.length;
  if (spent < COLLECT_EVERY_BYTES) return;
  spent = 0;
  collect("minor");
}
