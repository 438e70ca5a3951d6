// Node's defaults suit a machine that runs nothing else. The settings that suit a sidecar can only be given at the
// start, so the process replaces itself with one that has them, keeping its ID. Node 20 cannot, and needs them less.

const FLAGS: readonly (readonly [string, RegExp])[] = [
  // Under load, Node 24 would let its young generation grow by about 100 MiB.
  ["--max-semi-space-size=4", /semi.space/],
  // The middle one of three compilers costs memory, and code that runs for weeks ends up in the last.
  ["--no-maglev", /maglev/],
];

export function restartLean(): void {
  const { execve, execPath, execArgv, argv, env, platform } = process as NodeJS.Process & {
    execve?: (file: string, args: string[], env: NodeJS.ProcessEnv) => never;
  };
  // Flags are ours from a moment ago, or the operator's. An IPC channel or a file given by descriptor would be lost.
  const byDescriptor = [...argv, ...Object.values(env)].some((word) => /\/(dev|proc\/self)\/fd\//.test(word ?? ""));
  if (!execve || platform === "win32" || execArgv.length > 0 || process.channel || byDescriptor) return;
  const flags = FLAGS.filter(([, theirs]) => !theirs.test(env.NODE_OPTIONS ?? "")).map(([flag]) => flag);
  // glibc would give each of Node's threads a heap of its own, and hand little of them back.
  if (flags.length > 0) execve(execPath, [execPath, ...flags, ...argv.slice(1)], { MALLOC_ARENA_MAX: "1", ...env });
}
