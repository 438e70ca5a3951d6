// Runs a program until a signal stops it.

import { collect } from "../shared/collect.js";
import { type Running, StartError } from "../shared/http/listen.js";
import type { Log } from "../shared/log.js";
import { CommandFailure } from "./failure.js";

export async function serve(log: Log, starting: Promise<Running>): Promise<void> {
  // Set before the port opens, so that no signal meets Node's default of dying at once.
  const stopSignal = new Promise<string>((resolve) => {
    process.on("SIGTERM", resolve).on("SIGINT", resolve);
  });
  process.on("SIGHUP", () => starting.then((running) => running.reload(), String));
  const running = await starting.catch((error: unknown) => {
    throw error instanceof StartError ? new CommandFailure(error.message) : error;
  });
  // Loading code and reading a store leave much garbage, which a quiet program would hold for long.
  collect("major");
  log.info({ signal: await stopSignal }, "stopping");
  await running.stop();
  log.info("stopped");
  process.exit(0);
}
