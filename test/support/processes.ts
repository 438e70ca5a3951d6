import { spawn } from "node:child_process";
import { existsSync } from "node:fs";
import { delimiter, join } from "node:path";
import { defer } from "./cleanup.js";
import { ROOT } from "./files.js";
import { accepts, until } from "./net.js";

export const BIN = join(ROOT, "dist/cli/main.js");

export const which = (name) =>
  [...process.env.PATH.split(delimiter), "/usr/sbin"].map((folder) => join(folder, name)).find(existsSync);

/** Starts a program with none of the caller's DP42IK_* variables. It is stopped when the test ends. */
export function launch(command, args, { env, input = "", ...options } = {}) {
  const inherited = Object.fromEntries(Object.entries(process.env).filter(([name]) => !name.startsWith("DP42IK_")));
  const child = spawn(command, args, { ...options, env: { ...inherited, ...env } });
  const program = { child, stdout: "", stderr: "", done: false };
  for (const stream of ["stdout", "stderr"]) {
    child[stream].setEncoding("utf8").on("data", (text) => {
      program[stream] += text;
    });
  }
  child.stdin.on("error", () => {}).end(input);
  program.exited = new Promise((resolve, reject) => {
    child.on("error", reject).on("close", (code, signal) => {
      program.done = true;
      resolve(code ?? signal);
    });
  });
  program.stop = async (signal = "SIGTERM") => {
    child.kill(signal);
    const force = setTimeout(() => child.kill("SIGKILL"), 12_000);
    return program.exited.finally(() => clearTimeout(force));
  };
  program.logs = () =>
    program.stdout
      .split("\n")
      .slice(0, -1)
      .map((line) => JSON.parse(line));
  defer(program.stop);
  return program;
}

export async function run(command, args, options) {
  const program = launch(command, args, options);
  return { code: await program.exited, stdout: program.stdout, stderr: program.stderr };
}

export async function mustRun(command, args, options) {
  const { code, stdout, stderr } = await run(command, args, options);
  if (code !== 0) throw new Error(`${command} ${args.join(" ")} exited ${code}:\n${stdout}${stderr}`);
  return stdout;
}

/** Starts a server and waits for its port. */
export async function launchServer(port, command, args, options) {
  const program = launch(command, args, options);
  const output = () => `${command}:\n${program.stdout}${program.stderr}`;
  await until(async () => program.done || accepts(port), output, 60_000);
  if (program.done) throw new Error(`exited early: ${output()}`);
  return program;
}

/** The built command. */
export const cli = (args, options) => run(process.execPath, [BIN, ...args], options);
export const launchCli = (port, args, options) => launchServer(port, process.execPath, [BIN, ...args], options);
