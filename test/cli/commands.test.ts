// The built command, as an operator runs it.
import { existsSync, readFileSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { stringify } from "smol-toml";
import { describe, expect, test } from "vitest";
import { SAVED_AS, shipped, tempFile, tempFolder } from "../support/files.js";
import { freePort, serve } from "../support/net.js";
import {
  CLIENT_SECRET,
  KEY,
  keyOf,
  portalConfig,
  realProvider,
  recordingService,
  sidecarEnv,
  ticketFor,
} from "../support/parts.js";
import { cli, launchCli } from "../support/processes.js";
import { Visitor } from "../support/visitor.js";

const env = sidecarEnv(8192, { UPSTREAM: "http://127.0.0.1:1" });

test("--version, keygen, and --help on every command", async () => {
  expect((await cli(["--version"])).stdout).toBe(`${JSON.parse(shipped("package.json")).version}\n`);
  const keys = [(await cli(["keygen"])).stdout, (await cli(["keygen"])).stdout];
  expect(new Set(keys.map((key) => Buffer.from(key, "base64").length))).toEqual(new Set([32]));
  expect(keys[0]).not.toBe(keys[1]);
  for (const command of [
    "",
    "portal",
    "sidecar",
    "init",
    "service add",
    "check",
    "health",
    "ticket issue",
    "ticket inspect",
    "revoke",
  ]) {
    const words = command.split(" ").filter(Boolean);
    expect(await cli([...words, "--help"])).toMatchObject({
      code: 0,
      stdout: expect.stringContaining(`Usage: dp42ik ${command}`),
    });
  }
});

test.each([
  [[], "Usage"],
  [["portl"], "Did you mean portal"],
  [["portal"], "needs --config"],
  [["portal", "--config", "absent.toml"], "absent.toml does not exist"],
  [["portal", "--config", "a.toml", "-listen", ":1"], "cannot be used with"],
  [["portal", `-service-key-b46=${KEY}`], "unknown option"],
  [["-listen=:1", "-service-key-b64", KEY.slice(1)], "-service-key-b64 must be base64"],
  [["sidecar"], "DP42IK_KEY is missing"],
  [["check"], "there are no settings here"],
  [
    ["service", "add", "../x", "--origin", "http://a.example", "--upstream", "x"],
    /ID must be.*--upstream must be.*--origin must/s,
  ],
])("%j exits 2, with no stack and no secret", async (args, message) => {
  const { code, stderr } = await cli(args, { cwd: tempFolder() });
  expect([code, stderr]).toEqual([2, expect.stringMatching(message)]);
  expect(stderr).not.toMatch(/\n\s+at |AQEBAQEB/);
});

test("a taken port exits 1 and says so", async () => {
  const { port } = await serve();
  const result = await cli(["sidecar"], {
    env: { ...env, DP42IK_LISTEN: `127.0.0.1:${port}`, DP42IK_METRICS_LISTEN: "127.0.0.1:0" },
  });
  expect(result).toMatchObject({ code: 1, stderr: expect.stringContaining(`127.0.0.1:${port}: the port is taken`) });
});

describe("init and service add", () => {
  const add = (cwd, id, ...more) =>
    cli(["service", "add", id, "--origin", `https://${id}.localhost`, "--upstream", "http://app:1", ...more], { cwd });

  test("lead from nothing to a sign-in", async () => {
    const [cwd, portalPort, sidecarPort, service] = [
      tempFolder(),
      await freePort(),
      await freePort(),
      await recordingService(),
    ];
    const [portal, origin] = [`http://localhost:${portalPort}`, `http://127.0.0.1:${sidecarPort}`];
    const provider = await realProvider(portal);
    const about = [
      "--origin",
      portal,
      "--issuer",
      provider.url,
      "--client-id",
      "portal",
      "--domain",
      "school.example",
      "--listen",
      `127.0.0.1:${portalPort}`,
    ];
    expect(
      (await cli(["init", ...about, "--client-secret-file", tempFile("s", `${CLIENT_SECRET}\r\n`)], { cwd })).code,
    ).toBe(0);
    const where = ["--origin", origin, "--upstream", service.url, "--listen", `127.0.0.1:${sidecarPort}`];
    expect((await cli(["service", "add", "cca", ...where, "--name", '选课 "A"'], { cwd })).code).toBe(0);
    expect(["portal.toml", "cca.env"].map((name) => statSync(join(cwd, name)).mode & 0o777)).toEqual([0o600, 0o600]);
    expect(readFileSync(join(cwd, "cca.env"), "utf8")).toContain("DP42IK_REQUIRE_STATE=true\n");

    expect((await cli(["health"], { cwd })).code).toBe(1);
    await launchCli(portalPort, ["portal", "--config", "portal.toml"], { cwd });
    await launchCli(sidecarPort, ["sidecar", "--config", "cca.env"], { cwd });
    expect((await new Visitor().signIn(`${origin}/a?b`, "s12345")).text).toBe("s12345 at /a?b");
    for (const args of [
      ["health"],
      ["health", "--config", "cca.env"],
      ["check", "--live"],
      ["check", "--live", "--config", "cca.env"],
    ]) {
      expect(await cli(args, { cwd })).toMatchObject({ code: 0, stderr: "" });
    }
  });

  test("overwrite nothing", async () => {
    const cwd = tempFolder();
    await cli(["init", "--origin", "https://sso.localhost"], { cwd });
    await add(cwd, "one");
    tempFile("two.env", "mine", cwd);
    const contents = () => ["portal.toml", "one.env", "two.env"].map((name) => readFileSync(join(cwd, name), "utf8"));
    const before = contents();
    const results = [await cli(["init"], { cwd }), await add(cwd, "one", "--out", "other.env"), await add(cwd, "two")];
    expect(results.map(({ code, stderr }) => [code, stderr.includes("left alone")])).toEqual(Array(3).fill([1, true]));
    expect([contents(), existsSync(join(cwd, "other.env"))]).toEqual([before, false]);
    expect((await cli(["check"], { cwd })).stderr).toMatch(
      /allowed_email_domains is empty.*issuer is empty.*client_secret is empty/s,
    );
  });

  test("keep what a UTF-16 config holds, pass its name on, and give each service its own key", async () => {
    const cwd = tempFolder();
    const text = `# mine\norigin = "https://sso.localhost"\nsite_name = "St Mary's 学校"\naccent_color = "#aa0000"\n`;
    writeFileSync(join(cwd, "portal.toml"), SAVED_AS["UTF-16LE with a BOM and CRLF"](text));
    await add(cwd, "one");
    await add(cwd, "two");
    const config = readFileSync(join(cwd, "portal.toml"), "utf8");
    expect([config.startsWith(text), new Set(config.match(/ticket_key.*/g)).size]).toEqual([true, 2]);
    expect(statSync(join(cwd, "portal.toml")).mode & 0o777).toBe(0o600);
    expect(readFileSync(join(cwd, "two.env"), "utf8")).toContain(
      `DP42IK_SITE_NAME="St Mary's 学校"\nDP42IK_ACCENT_COLOR='#aa0000'`,
    );
    expect((await cli(["check", "--config", "two.env"], { cwd })).code).toBe(0);
  });
});

test("an env file's paths start at its folder, and the environment wins over it", async () => {
  const folder = tempFolder();
  tempFile("key", KEY, folder);
  const lines = Object.entries({ ...env, DP42IK_KEY: "", DP42IK_KEY_FILE: "key", DP42IK_HOEM: "/" }).map((pair) =>
    pair.join("="),
  );
  const { stdout } = await cli(["check", "--config", tempFile("settings", lines.join("\n"), folder)], {
    env: { DP42IK_SERVICE_ID: "other" },
  });
  expect(stdout).toMatch(/sidecar of other are valid\nwarning: DP42IK_HOEM .* DP42IK_HOME\n/);
});

test("check says when sidecar = true would save a press", async () => {
  const check = async (sidecar) =>
    (
      await cli([
        "check",
        "--config",
        tempFile("a.toml", stringify(portalConfig(1, "https://a.localhost", { service: [{ sidecar }] }))),
      ])
    ).stdout;
  expect([await check(undefined), await check(true)].map((said) => said.includes("sidecar = true"))).toEqual([
    true,
    false,
  ]);
});

describe("ticket", () => {
  test("issue makes one that inspect explains, also as a form field", async () => {
    const { stdout: ticket } = await cli(["ticket", "issue", "--user", "张伟", "--roles", "a,b"], { env });
    for (const input of [ticket, `ticket=${encodeURIComponent(ticket.trim())}&state=x`]) {
      const { code, stdout } = await cli(["ticket", "inspect"], { env, input });
      expect([code, stdout]).toEqual([0, expect.stringMatching(/user: +张伟\nroles: +a,b\n.*accepted/s)]);
    }
  });

  test("inspect says why one is refused, and exits 1", async () => {
    const inspect = (ticket) => cli(["ticket", "inspect", ticket], { env });
    expect(await inspect(ticketFor({ now: 1000 }))).toEqual({
      code: 1,
      stdout: expect.stringContaining("issued at:  1970-01-01T00:16:40"),
      stderr: expect.stringContaining("ticket_expired"),
    });
    expect(await inspect(ticketFor({ key: keyOf(2) }))).toEqual({
      code: 1,
      stdout: "",
      stderr: expect.stringContaining("another key"),
    });
  });
});
