import { chmodSync, readdirSync, readFileSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import fc from "fast-check";
import { expect, test } from "vitest";
import { systemClock } from "../../../../shared/clock.js";
import { createLog } from "../../../../shared/log.js";
import { entryOf, RevocationList, revocationOfSession } from "../../../../sidecar/session/revocation-list.js";
import { readLines, writeLine } from "../../../../sidecar/session/stores/folder-format.js";
import { FolderStore } from "../../../../sidecar/session/stores/folder-store.js";
import { defer } from "../../../support/cleanup.js";
import { tempFolder } from "../../../support/files.js";
import { freePort } from "../../../support/net.js";
import { cookieFrom, recordingService, sidecarEnv, sidecarWith } from "../../../support/parts.js";
import { BIN, cli, launchCli, launchServer } from "../../../support/processes.js";
import { makeToken, postTokens } from "../../../support/tokens.js";
import { ask } from "../../../support/visitor.js";

const signOut = ({ url }, cookie) => ask(`${url}/dp42ik/logout`, { form: {}, headers: { cookie } });
const filesIn = (folder) =>
  readdirSync(folder)
    .filter((name) => name !== "spent")
    .map((name) => join(folder, name));
const line = fc.record({
  list: fc.constant("ended"),
  keepUntil: fc.nat(),
  record: fc.string({ unit: "grapheme" }).map((text) => JSON.stringify([text])),
});

async function settingsFor(STATE_DIR) {
  const port = await freePort();
  const env = sidecarEnv(port, { UPSTREAM: (await recordingService()).url, STATE_DIR, TOKENS: "true" });
  return { port, env, url: `http://127.0.0.1:${port}` };
}

test("a write cut short at any byte loses no line before or after it, and is not damage", () => {
  fc.assert(
    fc.property(line, line, line, fc.nat(), (before, cut, after, at) => {
      const bytes = Buffer.from(writeLine(cut));
      const text = writeLine(before) + bytes.subarray(0, at % (bytes.length - 1));
      expect([readLines(text), readLines(`${text}\0\0`), readLines(text + writeLine(after))]).toEqual([
        { lines: [before], damaged: 0 },
        { lines: [before], damaged: 0 },
        { lines: [before, after], damaged: 0 },
      ]);
    }),
  );
});

test("any byte changed or dropped either loses no line or is damage", () => {
  fc.assert(
    fc.property(line, line, fc.nat(), fc.constantFrom("", "\n", "\0", "9", "x", " "), (first, second, where, to) => {
      const text = writeLine(first) + writeLine(second);
      const at = where % text.length;
      const { lines, damaged } = readLines(text.slice(0, at) + to + text.slice(at + 1));
      expect(damaged > 0 ? [first, second] : lines).toEqual([first, second]);
    }),
    { numRuns: 3000 },
  );
});

test("killed at random moments under sign-outs and token changes, it loses nothing that it acknowledged", {
  timeout: 120_000,
}, async () => {
  const sidecar = await settingsFor(tempFolder());
  const expected = new Map();
  let count = 0;
  async function change() {
    const cookie = await cookieFrom(sidecar.url, { userId: `u${count++}` });
    const { bearer, remove } = await makeToken(sidecar, cookie);
    if (count % 2) expected.set(bearer, 200);
    else if ((await remove()).status === 303) expected.set(bearer, 401);
    if ((await signOut(sidecar, cookie)).status === 200) expected.set({ cookie }, 401);
  }
  for (const moment of fc.sample(fc.integer({ min: 0, max: 600 }), 12)) {
    const program = await launchCli(sidecar.port, ["sidecar"], { env: sidecar.env });
    const working = Promise.allSettled(
      Array.from({ length: 8 }, async () => {
        while (!program.done) await change();
      }),
    );
    await sleep(moment);
    await program.stop("SIGKILL");
    await working;
  }
  await launchCli(sidecar.port, ["sidecar"], { env: sidecar.env });
  const found = [];
  for (const headers of expected.keys()) found.push((await ask(sidecar.url, { headers })).status);
  expect(found.length).toBeGreaterThan(20);
  expect(found).toEqual([...expected.values()]);
});

test("two services that write and compact at once lose nothing, and the folder stays small", async () => {
  const folder = tempFolder();
  const open = async (serviceId) => {
    const list = new RevocationList(serviceId);
    const store = await FolderStore.open(folder, [list], systemClock, createLog("test", "error"));
    defer(() => store.close());
    return { serviceId, list, store };
  };
  const sessions = Array.from({ length: 6000 }, (_, at) => ({
    user: at % 10 ? "pest" : `u${at}`,
    ticketId: `t${at}`,
    issuedAt: at,
    signedUntil: systemClock() + 99,
  }));
  const writers = [await open("a"), await open("b")];
  await Promise.all(
    writers.map(async ({ serviceId, list, store }) => {
      for (let at = 0; at < sessions.length; at += 30) {
        const revocations = sessions.slice(at, at + 30).map((session) => revocationOfSession(session, serviceId));
        for (const one of revocations) list.add(one);
        expect(await Promise.all(revocations.map((one) => store.save("ended", entryOf(one))))).not.toContain(false);
        await sleep(5);
      }
    }),
  );
  await expect
    .poll(() => filesIn(folder).reduce((sum, file) => sum + (statSync(file, { throwIfNoEntry: false })?.size ?? 0), 0))
    .toBeLessThan(12_000 * 30);
  for (const { serviceId, store } of writers) {
    await store.close();
    const { list } = await open(serviceId);
    expect(sessions.filter((session) => !list.has(session))).toEqual([]);
  }
});

test("it is private to its user", async () => {
  const STATE_DIR = tempFolder();
  chmodSync(STATE_DIR, 0o755);
  const sidecar = await sidecarWith({ STATE_DIR });
  await signOut(sidecar, await sidecar.cookieFor());
  expect([STATE_DIR, ...filesIn(STATE_DIR)].map((path) => statSync(path).mode & 0o777)).toEqual([0o700, 0o600, 0o600]);
});

test.each([
  ["a changed line", (text) => text.replace("s12345", "s54321"), "is damaged"],
  ["an emptied file", () => "", "is damaged"],
  ["a later format", (text) => text.replace("state 1", "state 2"), "needs a later release"],
])("with %s, the sidecar does not start and revoke does not succeed", async (_, spoil, words) => {
  const STATE_DIR = tempFolder();
  const first = await sidecarWith({ STATE_DIR });
  await signOut(first, await first.cookieFor());
  await first.stop();
  const journal = join(STATE_DIR, "journal");
  writeFileSync(journal, spoil(readFileSync(journal, "utf8")));
  const { env } = await settingsFor(STATE_DIR);
  for (const args of [["sidecar"], ["revoke", "a"]])
    expect(await cli(args, { env })).toMatchObject({
      code: 1,
      stderr: expect.stringMatching(new RegExp(`${journal} .*${words}`)),
    });
});

test("revoke does not take a folder that no sidecar uses for a success", async () => {
  expect(await cli(["revoke", "a"], { env: { DP42IK_STATE_DIR: tempFolder() } })).toMatchObject({
    code: 1,
    stderr: expect.stringContaining("no sidecar has ever used"),
  });
});

test("when nothing more can be written, it says so, and what it acknowledged still holds", async () => {
  const sidecar = await settingsFor(tempFolder());
  const limited = ["-c", 'ulimit -f 2; exec "$@"', "sh", process.execPath, BIN, "sidecar"];
  const program = await launchServer(sidecar.port, "sh", limited, { env: sidecar.env });
  const outcomes = [];
  for (let count = 0; count < 30; count++) {
    const cookie = await cookieFrom(sidecar.url, { userId: `u${count}` });
    outcomes.push({ cookie, ...(await signOut(sidecar, cookie)) });
  }
  const failed = outcomes.find(({ status }) => status === 503);
  expect([
    failed.text.includes("could not save"),
    (await ask(sidecar.url, { headers: { cookie: failed.cookie } })).status,
  ]).toEqual([true, 401]);
  expect(program.stdout).toContain('"reason":"store_failed"');
  const cookie = await cookieFrom(sidecar.url);
  const pages = [];
  for (let count = 0; count < 10; count++) pages.push(await postTokens(sidecar, cookie, { name: `t${count}` }));
  expect(pages.find(({ status }) => status === 503).text).not.toContain("dp42ik_");

  await program.stop("SIGKILL");
  await launchCli(sidecar.port, ["sidecar"], { env: sidecar.env });
  for (const { cookie } of outcomes.filter(({ status }) => status === 200))
    expect((await ask(sidecar.url, { headers: { cookie } })).status).toBe(401);
});
