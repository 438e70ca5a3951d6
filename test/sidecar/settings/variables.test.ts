import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { readSettingsFile } from "../../../shared/settings/text-file.js";
import { loadRules } from "../../../sidecar/gate/rules.js";
import { parseEnvFile } from "../../../sidecar/settings/env-file.js";
import { readSidecarSettings } from "../../../sidecar/settings/variables.js";
import { SAVED_AS, shipped, tempFile } from "../../support/files.js";
import { KEY, sidecarEnv } from "../../support/parts.js";
import { problemsOf } from "../../support/problems.js";

const read = (more) => readSidecarSettings(sidecarEnv(8192, { UPSTREAM: "http://app:8000", LISTEN: "", ...more }));

test("five variables are enough, and each missing one is named", () => {
  expect(read()).toMatchObject({
    consumePath: "/dp42ik",
    home: "/",
    sessionTtl: 43_200,
    clockSkew: 30,
    requireState: false,
    serving: { listen: { host: "127.0.0.1", port: 8192 } },
  });
  const named = problemsOf(() => readSidecarSettings({ DP42IK_KEY: "" })).map(
    (problem) => /^DP42IK_(\w+) is missing; set it to/.exec(problem)[1],
  );
  expect(named.sort()).toEqual(["KEY", "ORIGIN", "PORTAL_URL", "SERVICE_ID", "UPSTREAM"]);
});

test("an unknown variable is a warning that names the nearest", () => {
  expect(read({ SESION_TTL: "1h", PUBLIC: "/x" }).warnings).toEqual([
    "DP42IK_SESION_TTL is not a known setting; the nearest is DP42IK_SESSION_TTL",
    "DP42IK_PUBLIC is not a known setting; the nearest is DP42IK_PUBLIC_PATHS",
  ]);
});

test.each([
  ["90s", 90],
  ["5m", 300],
  ["12h", 43_200],
  ["3d", 259_200],
  ["45", 45],
])("the duration %s is %i s", (SESSION_TTL, seconds) => {
  expect(read({ SESSION_TTL }).sessionTtl).toBe(seconds);
});

test.each([
  ["UPSTREAM", "app:8000"],
  ["UPSTREAM", "http://app/base"],
  ["UPSTREAM", "http://user:hunter2@app"],
  ["KEY", KEY.slice(4)],
  ["KEY", `${KEY.slice(0, 20)}!${KEY.slice(20)}`],
  ["KEY_ID", "256"],
  ["EXTRA_KEYS", KEY],
  ["EXTRA_KEYS", `0:${KEY}`],
  ["EXTRA_KEYS_FILE", KEY],
  ["ORIGIN", "http://cca.example.org"],
  ["PORTAL_URL", "https://sso.example.org/login"],
  ["LISTEN", "localhost:99999"],
  ["CONSUME_PATH", "/dp42ik/"],
  ["HOME", "//evil.example"],
  ["SESSION_TTL", "12 hours"],
  ["SESSION_TTL", "91d"],
  ["USER_HEADER", "Cookie"],
  ["USER_HEADER", "X_Remote_Groups"],
  ["PUBLIC_PATHS", "static/"],
  ["PUBLIC_PATHS", "/static/*"],
  ["PUBLIC_PATHS", "/a/../b/"],
  ["TRUSTED_PROXIES", "10.0.0.0/33"],
  ["REQUIRE_STATE", "ture"],
  ["REDIS_URL", "http://:hunter2@redis"],
  ["RULES_FILE", "absent.toml"],
  ["UPSTREAM_CA_FILE", "package.json"],
  ["CLEAR_COOKIES", "a;b"],
])("DP42IK_%s=%s is refused by name, without the value", (name, value) => {
  const problems = problemsOf(() => read({ [name]: value }));
  expect(problems).toEqual([expect.stringMatching(new RegExp(`^DP42IK_${name}\\b`))]);
  expect(problems[0]).not.toMatch(/hunter2|AQEBAQEB/);
});

test("any text in any variable gives settings or a report, never a crash", () => {
  const names = [...shipped("docs/sidecar.md").matchAll(/`DP42IK_(\w+)`/g)].map(([, name]) => name);
  const value = fc.oneof(
    fc.string({ unit: "binary" }),
    fc.webUrl(),
    fc.string().map((rest) => `/${rest}`),
    fc.ipV6(),
  );
  fc.assert(
    fc.property(fc.constantFrom(...names), value, (name, text) => {
      expect(problemsOf(() => read({ [name]: text }))).toBeInstanceOf(Array);
    }),
    { numRuns: 2000 },
  );
});

test.each([
  ['[[rule]]\npath = "/a/"', 'rule[1].access must be "public" or "signed_in"'],
  ['[[rule]]\npath = "/a/"\naccess = "public"\nroles = ["a"]', "rule[1].access must be"],
  ['[[rule]]\npath = "/a/"\nroles = ["a"]\nmethod = ["GET"]', "the nearest is methods"],
  ['[[rule]]\npath = "/a/"\nroles = ["a"]\nmethods = ["GTE"]', "must be an HTTP method"],
  ['[[rule]]\npath = "/a/"\nroles = ["a"]\nmethods = []', "is empty"],
  ['[[rule]]\npath = "/a/"\nroles = ["a"]\ndenied_users = ["x"]', "rule[1].denied_users is not a known setting"],
  ["version = 2", "version must be 1"],
])("the rules %j are refused", (text, message) => {
  expect(problemsOf(() => loadRules(tempFile("rules.toml", text))).join()).toContain(message);
});

test.each(Object.entries(SAVED_AS))("rules, env and key files saved with %s load as clean ones do", (_, save) => {
  const rules = loadRules(
    tempFile("rules.toml", save('[[rule]]\npath = "/选课/"\nmethods = ["get"]\nusers = ["张伟"]\n')),
  );
  expect(rules.rules).toMatchObject([
    { path: { plain: "/%E9%80%89%E8%AF%BE/" }, methods: ["GET", "HEAD"], access: { users: ["张伟"] } },
  ]);
  const env = tempFile("a.env", save("DP42IK_SITE_NAME=学校\nDP42IK_KEY_ID=1\n"));
  expect(parseEnvFile(readSettingsFile(env), env)).toEqual({ DP42IK_SITE_NAME: "学校", DP42IK_KEY_ID: "1" });
  expect(read({ KEY: "", KEY_FILE: tempFile("key", save(`${KEY}\n`)) }).keys).toEqual(read().keys);
});

describe("an env file", () => {
  test("has comments, quotes and export", () => {
    const text = `# note\n\n export A = one two \nB="a # b"\nC='it"s'\nD=#1d4ed8\nE=\nF=${KEY}`;
    expect(parseEnvFile(text, "f")).toEqual({ A: "one two", B: "a # b", C: 'it"s', D: "#1d4ed8", E: "", F: KEY });
  });

  test("has every doubtful line named, and none quoted", () => {
    const problems = problemsOf(() =>
      parseEnvFile(`A: secret\nB="secret\nC=secret # note\nD=1\nD=secret\nE=“secret”\nsecretKey=`, "f"),
    );
    expect(problems.map((problem) => /^f: line (\d)/.exec(problem)[1])).toEqual(["1", "2", "3", "5", "6", "7"]);
    expect(problems.join()).not.toContain("secret");
  });
});
