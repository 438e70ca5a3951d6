// Node's defaults suit a machine that runs nothing else. The settings that suit a sidecar can only be given at the
// start, so the process replaces itself with one that has them, keeping its ID. Node 20 cannot, and needs them less.

/** Each with the pattern by which NODE_OPTIONS sets it itself. */
type Flags = readonly (readonly [string, RegExp])[];

const NODE_FLAGS: Flags = [
  // Under load, Node 24 would let its young generation grow by about 100 MiB.
  ["--max-semi-space-size=4", /semi.space/],
  // On a busy core, four threads that compile and collect leave requests a fifth of the time.
  ["--v8-pool-size=1", /v8.pool.size/],
];

// V8 may drop its own flags, and Node does not start with an unknown one. NODE_OPTIONS cannot hold these.
const LAST_NODE_TRIED = 24;
const V8_FLAGS: readonly string[] = [
  // The middle one of three compilers costs memory, and code that runs for weeks ends up in the last.
  "--no-maglev",
  // Connections live long and requests do not, yet the same code makes both. V8 would keep changing its guess.
  "--no-allocation-site-pretenuring",
  // A small heap would otherwise be collected whole every few seconds, which shows in the slowest requests.
  "--heap-growing-percent=40",
];

export function restartLean(): void {
  const { execve, execPath, execArgv, argv, env, platform, versions } = process as NodeJS.Process & {
    execve?: (file: string, args: string[], env: NodeJS.ProcessEnv) => never;
  };
  // Flags are ours from a moment ago, or the operator's. An IPC channel or a file given by descriptor would be lost.
  const byDescriptor = [...argv, ...Object.values(env)].some((word) => /\/(dev|proc\/self)\/fd\//.test(word ?? ""));
  if (!execve || platform === "win32" || execArgv.length > 0 || process.channel || byDescriptor) return;
  const flags = NODE_FLAGS.filter(([, theirs]) => !theirs.test(env.NODE_OPTIONS ?? "")).map(([flag]) => flag);
  if (Number.parseInt(versions.node, 10) <= LAST_NODE_TRIED) flags.push(...V8_FLAGS);
  // glibc would give each of Node's threads a heap of its own, and hand little of them back.
  if (flags.length > 0) execve(execPath, [execPath, ...flags, ...argv.slice(1)], { MALLOC_ARENA_MAX: "1", ...env });
}
