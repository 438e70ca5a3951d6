// Reads settings and secrets as editors really save them.
import { closeSync, openSync, readSync } from "node:fs";
import { Invalid, SettingsError } from "./error.js";

const MAX_BYTES = 4 * 1024 * 1024;

const CAUSES: Readonly<Record<string, string>> = {
  ENOENT: "does not exist; check the path",
  EACCES: "may not be read by this user; check its owner and mode",
  EISDIR: "is a folder; name the file itself",
};

/** Gives a file's text with no byte-order mark and LF line ends. Throws Invalid, without naming the path. */
export function readTextFile(path: string): string {
  const bytes = readBytes(path);
  const encoding = encodingOf(bytes);
  let text: string;
  try {
    text = new TextDecoder(encoding, { fatal: true }).decode(bytes);
  } catch {
    throw new Invalid("is not UTF-8 or UTF-16 text (GBK or another code page, perhaps); save it as UTF-8");
  }
  if (text.includes("\0")) throw new Invalid("holds zero bytes (UTF-32 or binary, perhaps); save it as UTF-8");
  return text.replace(/\r\n?/g, "\n");
}

/** As readTextFile, for a file whose failure is the whole report. */
export function readSettingsFile(path: string): string {
  try {
    return readTextFile(path);
  } catch (error) {
    throw error instanceof Invalid ? new SettingsError([`${path} ${error.message}`]) : error;
  }
}

function readBytes(path: string): Buffer {
  const chunks: Buffer[] = [];
  let descriptor: number | undefined;
  let total = 0;
  try {
    descriptor = openSync(path, "r");
    while (total <= MAX_BYTES) {
      const chunk = Buffer.allocUnsafe(16384);
      const count = readSync(descriptor, chunk);
      if (count === 0) return Buffer.concat(chunks);
      chunks.push(chunk.subarray(0, count));
      total += count;
    }
  } catch (error) {
    const code = (error as NodeJS.ErrnoException).code ?? "";
    throw new Invalid(CAUSES[code] ?? `cannot be read (${code})`);
  } finally {
    if (descriptor !== undefined) closeSync(descriptor);
  }
  throw new Invalid("is larger than 4 MiB; check the path");
}

// These files all begin with ASCII, so a zero in the first two bytes marks UTF-16 that has no BOM.
function encodingOf([first, second]: Buffer): string {
  if ((first === 0xff && second === 0xfe) || second === 0) return "utf-16le";
  if ((first === 0xfe && second === 0xff) || first === 0) return "utf-16be";
  return "utf-8";
}
