// The files of the state folder, which several processes may use at once with no lock. All append to `journal`. To
// compact, a process renames that to `sealed-*`, writes what still matters to a `snapshot-*`, and removes what it read.
// An append counts only if the file was still the journal afterwards, so no compaction can have read past it.
import { randomBytes } from "node:crypto";
import { constants, type Stats } from "node:fs";
import { chmod, type FileHandle, link, mkdir, open, readdir, rename, rm, stat } from "node:fs/promises";
import { join } from "node:path";
import { DamagedStore, HEADER_BYTES, headerFor, type Line, readHeader, readLines, writeLine } from "./folder-format.js";

const STORED = /^(journal|(sealed|snapshot)-[\da-f]+)$/;
const LINES_A_WRITE = 5000;

/** How far each file has been read, by the ID in its header. */
export type Progress = Map<string, number>;

export interface Reading {
  readonly lines: Line[];
  /** The files that were there. */
  readonly names: string[];
  /** One sentence for each damaged file. */
  readonly faults: string[];
}

export class Folder {
  constructor(readonly path: string) {}

  /** Makes it if need be, for this user alone. */
  async prepare(): Promise<void> {
    await mkdir(this.at("spent"), { recursive: true, mode: 0o700 });
    if ((await stat(this.path)).mode & 0o077) await chmod(this.path, 0o700);
    if ((await this.names()).length === 0) await this.startJournal();
  }

  async names(): Promise<string[]> {
    return (await readdir(this.path)).filter((name) => STORED.test(name)).sort();
  }

  /** Once this returns, the lines are on the disk. */
  async append(lines: readonly Line[]): Promise<void> {
    const bytes = Buffer.from(lines.map(writeLine).join(""));
    for (;;) {
      const file = await open(this.at("journal"), constants.O_WRONLY | constants.O_APPEND | constants.O_NOFOLLOW).catch(
        ifAbsent,
      );
      if (!file) {
        await this.startJournal();
        continue;
      }
      try {
        // In one call, so that no other process's line can come between its parts.
        if ((await file.write(bytes)).bytesWritten < bytes.length)
          throw new Error("the write was cut short, as when the disk is full");
        await file.datasync();
        if ((await file.stat()).ino === (await stat(this.at("journal")).catch(ifAbsent))?.ino) return;
      } finally {
        await file.close();
      }
    }
  }

  /** Reads what `progress` has not seen, and moves it on. */
  async read(progress: Progress): Promise<Reading> {
    let lines: Line[] = [];
    for (;;) {
      const [names, faults, seen] = [await this.names(), [] as string[], new Set<string>()];
      for (const name of names) {
        const file = await open(this.at(name)).catch(ifAbsent);
        try {
          if (file) lines = lines.concat(await readOn(file, progress, seen));
        } catch (error) {
          if (!(error instanceof DamagedStore)) throw error;
          faults.push(`${this.at(name)} ${error.message}`);
        } finally {
          await file?.close();
        }
      }
      // Otherwise another process compacted meanwhile.
      if (String(await this.names()) !== String(names)) continue;
      for (const id of progress.keys()) if (!seen.has(id)) progress.delete(id);
      return { lines, names, faults };
    }
  }

  /** Later lines go to a new journal. */
  async seal(): Promise<void> {
    await rename(this.at("journal"), this.at(newName("sealed"))).catch(ifAbsent);
  }

  /** Puts a snapshot in the place of files that have been read. It counts as read in `progress`. */
  async replace(names: readonly string[], lines: readonly Line[], progress: Progress): Promise<void> {
    const header = headerFor(lines.length);
    await this.draft(header, lines, async (path, { size }) => {
      progress.set(readHeader(header).id, size);
      await rename(path, this.at(newName("snapshot")));
    });
    for (const name of names) if (name !== "journal") await rm(this.at(name), { force: true });
  }

  async spend(id: string): Promise<boolean> {
    const file = await open(join(this.at("spent"), id), "wx", 0o600).catch(ifPresent);
    await file?.close();
    return file !== undefined;
  }

  /** Removes spent IDs, and drafts that a killed process left, once they are an hour old. */
  async tidy(): Promise<void> {
    const drafts = (await readdir(this.path)).filter((name) => name.startsWith("draft-"));
    for (const name of [...drafts, ...(await readdir(this.at("spent"))).map((id) => join("spent", id))]) {
      const { mtimeMs = 0 } = (await stat(this.at(name)).catch(ifAbsent)) ?? {};
      if (mtimeMs < Date.now() - 3_600_000) await rm(this.at(name), { force: true });
    }
  }

  private startJournal(): Promise<void> {
    return this.draft(headerFor("journal"), [], (path) => link(path, this.at("journal")).catch(ifPresent));
  }

  // No file takes its name before it is whole.
  private async draft(
    header: string,
    lines: readonly Line[],
    publish: (path: string, stats: Stats) => Promise<void>,
  ): Promise<void> {
    const path = this.at(newName("draft"));
    const folder = await open(this.path);
    let file: FileHandle | undefined;
    try {
      file = await open(path, "wx", 0o600);
      // What root writes, as in `dp42ik revoke`, must stay readable to the sidecar.
      const { uid, gid } = await folder.stat();
      if (process.getuid?.() === 0) await file.chown(uid, gid);
      await file.writeFile(header);
      for (let at = 0; at < lines.length; at += LINES_A_WRITE)
        await file.writeFile(
          lines
            .slice(at, at + LINES_A_WRITE)
            .map(writeLine)
            .join(""),
        );
      await file.sync();
      await publish(path, await file.stat());
      await folder.sync();
    } finally {
      await Promise.all([folder.close(), file?.close(), rm(path, { force: true })]);
    }
  }

  private at(name: string): string {
    return join(this.path, name);
  }
}

async function readOn(file: FileHandle, progress: Progress, seen: Set<string>): Promise<Line[]> {
  const readAt = async (position: number, length: number): Promise<Buffer> => {
    const { buffer, bytesRead } = await file.read(Buffer.alloc(length), 0, length, position);
    return buffer.subarray(0, bytesRead);
  };
  const header = readHeader((await readAt(0, HEADER_BYTES)).toString());
  seen.add(header.id);
  const from = progress.get(header.id) ?? HEADER_BYTES;
  const bytes = await readAt(from, Math.max(0, (await file.stat()).size - from));
  const { lines, damaged } = readLines(bytes.toString());
  const lost = from === HEADER_BYTES && header.lines !== undefined ? header.lines - lines.length : 0;
  if (damaged > 0 || lost > 0)
    throw new DamagedStore(`is damaged: ${Math.max(damaged, lost)} of its lines cannot be read`);
  // What follows the last line end may still be on its way.
  progress.set(header.id, from + bytes.lastIndexOf("\n") + 1);
  return lines;
}

function newName(kind: string): string {
  return `${kind}-${randomBytes(8).toString("hex")}`;
}

function ifAbsent(error: NodeJS.ErrnoException): undefined {
  if (error.code !== "ENOENT") throw error;
}

function ifPresent(error: NodeJS.ErrnoException): undefined {
  if (error.code !== "EEXIST") throw error;
}
