// The store for one machine.
import { setTimeout as sleep } from "node:timers/promises";
import type { Clock } from "../../../shared/clock.js";
import { StartError } from "../../../shared/http/listen.js";
import { describe, type Log } from "../../../shared/log.js";
import { Folder, type Progress, type Reading } from "./folder.js";
import type { Line } from "./folder-format.js";
import { compare, type Entry, type Store, type StoredList } from "./store.js";

const POLL_MS = 200;
const RETRY_MS = 2000;
const HOUR = 3600;
const MIN_LINES_TO_COMPACT = 1000;

export class FolderStore implements Store {
  readonly forAllServices = false;
  readonly loaded = true;
  private readonly progress: Progress = new Map();
  private readonly closing = new AbortController();
  private running: Promise<void> | undefined;
  private fault: string | undefined;
  /** Something in memory is not on the disk. */
  private behind = false;
  private linesRead = 0;
  private compactAtLines = 0;
  private compactedAt: number;
  /** The lines that wait for the write under way, and then go together. */
  private next: { lines: Line[]; written: Promise<boolean> } | undefined;
  private writing: Promise<unknown> = Promise.resolve();

  private constructor(
    private readonly folder: Folder,
    private readonly lists: readonly StoredList[],
    private readonly clock: Clock,
    private readonly log: Log,
  ) {
    this.compactedAt = clock();
  }

  /** Throws a StartError rather than begin with less than was stored. */
  static async open(path: string, lists: readonly StoredList[], clock: Clock, log: Log): Promise<FolderStore> {
    const store = new FolderStore(new Folder(path), lists, clock, log);
    try {
      await store.folder.prepare();
      const { names } = await store.catchUp(store.progress);
      // Whatever a crash left at the journal's end stays at an end.
      await store.folder.seal();
      store.compactAtLines = names.length > 3 ? 0 : Math.max(MIN_LINES_TO_COMPACT, 2 * store.linesRead);
    } catch (error) {
      throw new StartError(`cannot use DP42IK_STATE_DIR: ${describe(error)}`);
    }
    store.running = store.run();
    return store;
  }

  get inStep(): boolean {
    return this.fault === undefined && !this.behind;
  }

  save(list: StoredList["name"], entry: Entry): Promise<boolean> {
    if (!this.next) {
      const lines: Line[] = [];
      this.next = { lines, written: this.writing.then(() => this.write(lines)) };
      this.writing = this.next.written;
    }
    this.next.lines.push({ list, ...entry });
    return this.next.written;
  }

  spend(id: string): Promise<boolean> {
    return this.folder.spend(id);
  }

  async close(): Promise<void> {
    this.closing.abort();
    await Promise.all([this.running, this.writing]);
  }

  private async write(lines: readonly Line[]): Promise<boolean> {
    this.next = undefined;
    try {
      await this.folder.append(lines);
      return true;
    } catch (error) {
      this.behind = true;
      this.report(error);
      return false;
    }
  }

  private async run(): Promise<void> {
    const { signal } = this.closing;
    while (await sleep(this.fault ? RETRY_MS : POLL_MS, true, { signal }).catch(() => false)) {
      try {
        await this.catchUp(this.progress);
        if (this.behind || this.linesRead >= this.compactAtLines || this.clock() >= this.compactedAt + HOUR)
          await this.compact();
        if (this.fault && !this.behind) this.log.info("the state folder works again");
        if (!this.behind) this.fault = undefined;
      } catch (error) {
        this.report(error);
      }
    }
  }

  private async catchUp(progress: Progress): Promise<Reading> {
    const reading = await this.folder.read(progress);
    const now = this.clock();
    for (const list of this.lists) {
      for (const line of reading.lines) if (line.list === list.name && line.keepUntil > now) list.take(line.record);
    }
    this.linesRead += reading.lines.length;
    if (reading.faults.length > 0)
      throw new Error(`${reading.faults.join("; ")}. docs/troubleshooting.md says what to do`);
    return reading;
  }

  // From the disk and not from memory alone, which holds nothing of other services or of a list that is turned off.
  private async compact(): Promise<void> {
    const { behind } = this;
    this.behind = false;
    try {
      await this.folder.seal();
      const { lines, names } = await this.catchUp(new Map());
      const now = this.clock();
      const kept = new Map(lines.filter(({ keepUntil }) => keepUntil > now).map((line) => [line.record, line]));
      for (const list of this.lists) {
        const stored = new Set(lines.filter((line) => line.list === list.name).map(({ record }) => record));
        const { missing, needless } = compare(list, stored, now);
        for (const record of needless) kept.delete(record);
        for (const entry of missing) kept.set(entry.record, { list: list.name, ...entry });
      }
      await this.folder.replace(names, [...kept.values()], this.progress);
      await this.folder.tidy();
      this.linesRead = 0;
      this.compactAtLines = Math.max(MIN_LINES_TO_COMPACT, kept.size) + 1;
      this.compactedAt = now;
    } catch (error) {
      this.behind ||= behind;
      throw error;
    }
  }

  private report(error: unknown): void {
    const detail = describe(error).replace(/, \w+ '.*'$/, "");
    if (detail !== this.fault)
      this.log.error({ reason: "store_failed", detail, folder: this.folder.path }, "the state folder cannot be used");
    this.fault = detail;
  }
}
