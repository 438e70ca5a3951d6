// Where bytes from the service are read to. Node would allocate a buffer for every read, of at most 64 KiB.
//
// Most reads land in one scratch buffer, and are copied out before anything else runs. A large body is read into buffers
// that are lent to its exchange, and goes to the client from there with no copy. One rule keeps one person's bytes from
// another: a buffer is read into, or given back, only when the parser has passed it and its writes have all finished.
import type { OnReadOpts, Socket } from "node:net";
import { noteSpent } from "./spent-chunks.js";

const SCRATCH = Buffer.allocUnsafeSlow(64 * 1024);
const LENT_BYTES = 256 * 1024;
// With all of these out, as to many slow clients, the others make do with copies.
const MAX_LENT = 32;

const spare: Buffer[] = [];
let lent = 0;

interface Loan {
  readonly buffer: Buffer;
  /** How many bytes the body's socket had given when this was last filled. Infinite while it waits to be filled. */
  filledAt: number;
  writes: number;
}

/** The buffers lent for one answer's body. */
export class Loans {
  private readonly loans: Loan[] = [];
  private given = 0;

  /** The callback for a write of this chunk, if it lies in a lent buffer. */
  writing(chunk: Buffer): (() => void) | undefined {
    const loan = this.loans.find(({ buffer }) => buffer.buffer === chunk.buffer);
    if (!loan) return undefined;
    loan.writes++;
    return () => loan.writes--;
  }

  /** Unless the client has had everything, nothing is known of what still points into them, and they are let go. */
  end(delivered: boolean): void {
    for (const { buffer, filledAt, writes } of this.loans.splice(0)) {
      lent--;
      if (delivered && writes === 0 && filledAt <= this.given) spare.push(buffer);
      else noteSpent(buffer);
    }
  }

  /** Says whether the read was into one of these. */
  filled(buffer: Uint8Array, size: number): boolean {
    this.given += size;
    const loan = this.loans.find((one) => one.buffer === buffer);
    if (loan) loan.filledAt = this.given;
    return loan !== undefined;
  }

  /** A buffer to read into, when the last `unparsed` bytes are still waiting for the parser. */
  next(unparsed: number): Buffer | undefined {
    let loan = this.loans.find(({ filledAt, writes }) => writes === 0 && filledAt <= this.given - unparsed);
    if (!loan && lent < MAX_LENT) {
      lent++;
      loan = { buffer: spare.pop() ?? Buffer.allocUnsafeSlow(LENT_BYTES), filledAt: 0, writes: 0 };
      this.loans.push(loan);
    }
    if (loan) loan.filledAt = Number.POSITIVE_INFINITY;
    return loan?.buffer;
  }
}

/** `loans` is set only while a body is being read: the parser keeps hold of headers until they are whole. */
export interface Reader {
  loans: Loans | undefined;
}

const readers = new WeakMap<Socket, Reader>();
let nextBuffer: Buffer = SCRATCH;

export function readWith(socket: Socket, reader: Reader): void {
  readers.set(socket, reader);
}

/** For the options of `net.connect`. Node asks for a socket's next buffer right after each of its callbacks. */
export const onread: OnReadOpts = {
  callback(this: Socket, size, buffer) {
    const reader = readers.get(this);
    const bytes = buffer.subarray(0, size);
    const isLent = reader?.loans?.filled(buffer, size);
    if (!isLent && size > 4096) noteSpent(bytes);
    this.push(isLent ? bytes : Buffer.from(bytes));
    // Has the parser run now, and not a tick later, so that what it finds decides the next buffer.
    this.emit("readable");
    const streaming = size >= SCRATCH.length / 2;
    nextBuffer = (streaming && reader?.loans?.next(this.readableLength)) || SCRATCH;
    return this.readableLength < this.readableHighWaterMark;
  },
  buffer() {
    const buffer = nextBuffer;
    nextBuffer = SCRATCH;
    return buffer;
  },
};
