import { existsSync, readFileSync } from "node:fs";
import { expect, test } from "vitest";
import { tempFile, tempFolder } from "../support/files.js";
import { describeUnless } from "../support/needs.js";
import { freePort } from "../support/net.js";
import { cookieFrom, recordingService, sidecarEnv } from "../support/parts.js";
import { launchCli } from "../support/processes.js";
import { ask } from "../support/visitor.js";

/** The built sidecar, once it has signed a person in and passed their request on. */
async function sidecarInUse(variables, env) {
  const port = await freePort();
  const own = sidecarEnv(port, { UPSTREAM: (await recordingService()).url, ...variables });
  const program = await launchCli(port, ["sidecar"], { env: { ...own, ...env } });
  const url = `http://127.0.0.1:${port}`;
  expect((await ask(url, { headers: { cookie: await cookieFrom(url) } })).text).toBe("s12345 at /");
  return program;
}

test("a sidecar loads nothing of the portal, and an optional part only if it is set", async () => {
  const parts =
    /portal\/|openid-client|iron-session|jose|prom-client|@redis|\/openid\/|\/tokens\/|-store\.js|idle\.js|check\//;
  const loadedWith = async (variables) => {
    const list = tempFile("loaded", "");
    const hook = tempFile(
      "hook.mjs",
      `import { appendFileSync } from "node:fs";
      export function load(url, context, next) {
        appendFileSync(${JSON.stringify(list)}, url + "\\n");
        return next(url, context);
      }`,
    );
    const preload = tempFile("preload.cjs", `require("node:module").register(${JSON.stringify(`file://${hook}`)})`);
    await sidecarInUse(variables, { NODE_OPTIONS: `--require ${preload}` });
    const urls = readFileSync(list, "utf8").split("\n");
    return [
      ...new Set(urls.flatMap((url) => parts.exec(url.replace(/^.*?\/(dist|node_modules)\//, "/")) ?? [])),
    ].sort();
  };
  expect(await loadedWith({})).toEqual([]);
  expect(await loadedWith({ STATE_DIR: tempFolder(), TOKENS: "true" })).toEqual(["-store.js", "/tokens/"]);
});

describeUnless(!existsSync("/proc/self/cmdline") && "it needs Linux's /proc", "Node's flags", () => {
  test.each([
    ["", ["--max-semi-space-size=4", "--v8-pool-size=1"]],
    ["--max-semi-space-size=32", ["--v8-pool-size=1"]],
  ])("with NODE_OPTIONS=%j, are %j where Node can replace its process", async (NODE_OPTIONS, flags) => {
    const program = await sidecarInUse({}, { NODE_OPTIONS });
    const words = readFileSync(`/proc/${program.child.pid}/cmdline`, "utf8").split("\0");
    expect(words.filter((word) => /^--.*size/.test(word))).toEqual(process.execve ? flags : []);
    expect(await program.stop()).toBe(0);
  });

  test("are left alone if a setting names a file by its descriptor, which would be lost", async () => {
    const program = await sidecarInUse({}, { SOME_FILE: "/dev/fd/63" });
    expect(readFileSync(`/proc/${program.child.pid}/cmdline`, "utf8")).not.toContain("--max-semi-space-size");
  });
});
