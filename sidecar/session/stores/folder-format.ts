// The text of a file in the state folder. After a header, each line is `CRC LENGTH LIST KEEP_UNTIL RECORD`, with a line
// end before it as well as after, so that a write which was cut short spoils no later one.
import { randomBytes } from "node:crypto";
import { crc32 } from "node:zlib";
import type { Entry } from "./store.js";

export interface Line extends Entry {
  readonly list: string;
}

export class DamagedStore extends Error {}

export const HEADER_BYTES = 64;

/** A journal grows. A snapshot is written whole, and says how many lines it has. */
export function headerFor(lines: number | "journal"): string {
  return `dp42ik-state 1 ${randomBytes(8).toString("hex")} ${lines}`.padEnd(HEADER_BYTES - 1).concat("\n");
}

export function readHeader(text: string): { id: string; lines: number | undefined } {
  const [, version, id, lines] = /^dp42ik-state (\d+) (\w{16}) (\d+|journal) *\n$/.exec(text) ?? [];
  if (version !== undefined && version !== "1")
    throw new DamagedStore(`has format ${version}, which needs a later release of dp42ik`);
  if (id === undefined) throw new DamagedStore("is damaged: it has no header");
  return { id, lines: lines === "journal" ? undefined : Number(lines) };
}

export function writeLine({ list, keepUntil, record }: Line): string {
  const payload = `${list} ${keepUntil} ${record}`;
  return `\n${crc32(payload).toString(16).padStart(8, "0")} ${payload.length} ${payload}\n`;
}

/** `damaged` counts what is neither a whole line nor the start of one that was cut short, and so never acknowledged. */
export function readLines(text: string): { lines: Line[]; damaged: number } {
  // A power cut can leave zero bytes where the last write would have gone.
  let end = text.length;
  while (text[end - 1] === "\0") end--;
  const pieces = text.slice(0, end).split("\n");
  const lines: Line[] = [];
  let damaged = 0;
  pieces.forEach((piece, index) => {
    if (piece === "") return;
    const payloadAt = piece.indexOf(" ", 9) + 1;
    const payload = payloadAt > 0 ? piece.slice(payloadAt) : "";
    if (payload !== "" && crc32(payload) === Number.parseInt(piece.slice(0, 8), 16)) {
      const timeAt = payload.indexOf(" ") + 1;
      const recordAt = payload.indexOf(" ", timeAt) + 1;
      lines.push({
        list: payload.slice(0, timeAt - 1),
        keepUntil: Number(payload.slice(timeAt, recordAt)),
        record: payload.slice(recordAt),
      });
      return;
    }
    const isStart =
      payloadAt > 0
        ? /^[\da-f]{8} \d+ /.test(piece) && payload.length < Number(piece.slice(9, payloadAt))
        : /^([\da-f]{1,8}|[\da-f]{8} \d*)$/.test(piece);
    // A line that had its own line end was once whole.
    if (!isStart || pieces[index + 1] === "") damaged++;
  });
  return { lines, damaged };
}
