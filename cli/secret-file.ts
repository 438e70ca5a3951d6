import { chmodSync, chownSync, realpathSync, renameSync, rmSync, statSync, writeFileSync } from "node:fs";
import { CommandFailure } from "./failure.js";

/** Writes a new file that only its owner can read. */
export function createSecretFile(path: string, text: string): void {
  try {
    writeFileSync(path, text, { flag: "wx", mode: 0o600, flush: true });
  } catch (error) {
    const { code } = error as NodeJS.ErrnoException;
    if (code === "EEXIST")
      throw new CommandFailure(`${path} exists already and was left alone; move it, or name another file`);
    throw new CommandFailure(`cannot write ${path} (${code}); check that its folder exists and may be written to`);
  }
}

/** Replaces a file in one step. It keeps its owner and its group's rights, and loses everyone else's. */
export function replaceSecretFile(path: string, text: string): void {
  const real = realpathSync(path);
  const draft = `${real}.${process.pid}.new`;
  createSecretFile(draft, text);
  try {
    const { uid, gid, mode } = statSync(real);
    chownSync(draft, uid, gid);
    // Only a file that was already closed to others shows that its group was chosen on purpose.
    chmodSync(draft, mode & 0o007 ? 0o600 : mode & 0o660);
    renameSync(draft, real);
  } catch (error) {
    rmSync(draft, { force: true });
    throw new CommandFailure(
      `cannot replace ${path} (${(error as NodeJS.ErrnoException).code}); run this as its owner`,
    );
  }
}
