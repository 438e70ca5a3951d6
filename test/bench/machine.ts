// What is measured runs on one core; the load and the service run on another.
import { execFileSync } from "node:child_process";
import { readdirSync, readFileSync } from "node:fs";
import { cpus } from "node:os";
import { BIN, launchServer } from "../support/processes.js";

export const pinSelf = () => execFileSync("taskset", ["-a", "-p", "-c", "1", String(process.pid)]);

export const launchMeasured = (port, command, args, options) =>
  launchServer(port, "taskset", ["-c", "0", command, ...args], options);

// As it is installed, with no flag.
export const launchProduct = (port, args, env) =>
  launchMeasured(port, process.execPath, [BIN, ...args], { env: { ...env, NODE_OPTIONS: "" } });

export const hardware = () => `${cpus().length} × ${cpus()[0].model}, Node ${process.versions.node}`;

export const openFileLimit = () => Number(/Max open files\s+(\d+)/.exec(readFileSync("/proc/self/limits", "utf8"))[1]);

/** Resident MiB of a process and its children. */
export function memoryOf(pid) {
  let total = 0;
  for (const name of readdirSync("/proc").filter((entry) => /^\d+$/.test(entry))) {
    try {
      const status = readFileSync(`/proc/${name}/status`, "utf8");
      if (new RegExp(`^P?Pid:\\s+${pid}$`, "m").test(status)) total += Number(/VmRSS:\s+(\d+)/.exec(status)[1]) / 1024;
    } catch {
      // It ended meanwhile.
    }
  }
  return total;
}

export function cpuSecondsOf(pid) {
  const [user, system] = readFileSync(`/proc/${pid}/stat`, "utf8").split(") ")[1].split(" ").slice(11, 13);
  return (Number(user) + Number(system)) / 100;
}

export const percentile = (values, share) => values.toSorted((a, b) => a - b)[Math.floor((values.length - 1) * share)];
export const median = (values) => percentile(values, 0.5);

export function printTable(head, rows) {
  console.log(`\n${[head, head.map(() => "---"), ...rows].map((cells) => `| ${cells.join(" | ")} |`).join("\n")}\n`);
}

/** Prints a target's outcome. Missing one fails the run. */
export function must(holds, what) {
  console.log(`${holds ? "met" : "MISSED"}: ${what}`);
  if (!holds) process.exitCode = 1;
}
