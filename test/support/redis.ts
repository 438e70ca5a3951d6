import { tempFolder } from "./files.js";
import { freePort } from "./net.js";
import { launchServer, mustRun, which } from "./processes.js";

/** A real Redis that saves nothing, so that `start` after `kill` brings it back empty. */
export async function redisServer() {
  const [port, folder] = [await freePort(), tempFolder()];
  const args = ["--port", port, "--bind", "127.0.0.1", "--save", "", "--dir", folder, "--requirepass", "hunter2"];
  const redis = {
    folder,
    url: `redis://:hunter2@127.0.0.1:${port}`,
    async start() {
      redis.program = await launchServer(port, which("redis-server"), args);
    },
    kill: () => redis.program.stop("SIGKILL"),
    command: async (...words) =>
      (await mustRun("redis-cli", ["-p", port, ...words], { env: { REDISCLI_AUTH: "hunter2" } })).trim(),
  };
  await redis.start();
  return redis;
}
