// Node's defaults suit a machine that runs nothing else. The settings that suit these programs can only be given at the
// start, so the process replaces itself with one that has them, keeping its ID. Node 20 cannot, and needs them less.

// Under load, Node 24 would let its young generation grow by about 100 MiB. The portal makes more garbage a request.
const SEMI_SPACE_MIB = { portal: 16, sidecar: 4 } as const;

// V8 may drop its own flags, and Node does not start with an unknown one. NODE_OPTIONS cannot hold these.
const LAST_NODE_TRIED = 24;
const SIDECAR_V8_FLAGS: readonly string[] = [
  // The middle one of three compilers costs memory, and the forwarding path soon ends up in the last.
  "--no-maglev",
  // Connections live long and requests do not, yet the same code makes both. V8 would keep changing its guess.
  "--no-allocation-site-pretenuring",
  // A small heap would otherwise be collected whole every few seconds, which shows in the slowest requests.
  "--heap-growing-percent=40",
];

export function restartLean(program: keyof typeof SEMI_SPACE_MIB): void {
  const { execve, execPath, execArgv, argv, env, platform, versions } = process as NodeJS.Process & {
    execve?: (file: string, args: string[], env: NodeJS.ProcessEnv) => never;
  };
  // Flags are ours from a moment ago, or the operator's. An IPC channel or a file given by descriptor would be lost.
  const byDescriptor = [...argv, ...Object.values(env)].some((word) => /\/(dev|proc\/self)\/fd\//.test(word ?? ""));
  if (!execve || platform === "win32" || execArgv.length > 0 || process.channel || byDescriptor) return;
  const theirs = env.NODE_OPTIONS ?? "";
  const flags =
    program === "sidecar" && Number.parseInt(versions.node, 10) <= LAST_NODE_TRIED ? [...SIDECAR_V8_FLAGS] : [];
  if (!/semi.space/.test(theirs)) flags.push(`--max-semi-space-size=${SEMI_SPACE_MIB[program]}`);
  // On a busy core, four threads that compile and collect leave requests a fifth of the time.
  if (!/v8.pool.size/.test(theirs)) flags.push("--v8-pool-size=1");
  // glibc would give each of Node's threads a heap of its own, and hand little of them back.
  if (flags.length > 0) execve(execPath, [execPath, ...flags, ...argv.slice(1)], { MALLOC_ARENA_MAX: "1", ...env });
}
