import { mkdirSync, readdirSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { tempFile, tempFolder } from "../support/files.js";
import { describeWith } from "../support/needs.js";
import { freePort } from "../support/net.js";
import { sidecarWith } from "../support/parts.js";
import { launchServer, run, which } from "../support/processes.js";
import { makeToken } from "../support/tokens.js";

const event = (summary) =>
  [
    "BEGIN:VCALENDAR",
    "VERSION:2.0",
    "PRODID:-//test//EN",
    "BEGIN:VEVENT",
    "UID:one",
    "DTSTAMP:20260101T000000Z",
    "DTSTART:20260102T090000Z",
  ]
    .concat(`SUMMARY:${summary}`, "END:VEVENT", "END:VCALENDAR", "")
    .join("\r\n");

async function guardedRadicale(variables) {
  const port = await freePort();
  const config = `[server]\nhosts = 127.0.0.1:${port}\n[auth]\ntype = http_x_remote_user\n[rights]\ntype = owner_only\n[storage]\nfilesystem_folder = ${tempFolder()}\n`;
  await launchServer(port, which("radicale"), ["--config", tempFile("config", config)]);
  return sidecarWith({ ...variables, UPSTREAM: `http://127.0.0.1:${port}` });
}

describeWith(["radicale"], "Radicale, unmodified", () => {
  test("two users create, list and move calendar items, and neither can read the other's", async () => {
    const sidecar = await guardedRadicale();
    const as = async (userId) => {
      const cookie = await sidecar.cookieFor({ userId });
      return (method, path, headers, body) => sidecar.get(path, { cookie, ...headers }, { method, body });
    };
    const users = { s1: await as("s1"), s2: await as("s2") };

    for (const [user, dav] of Object.entries(users)) {
      const steps = [
        await dav("MKCALENDAR", `/${user}/term/`),
        await dav("MKCALENDAR", `/${user}/holiday/`),
        await dav(
          "PUT",
          `/${user}/term/a.ics`,
          { "content-type": "text/calendar; charset=utf-8" },
          event(`选课 ${user}`),
        ),
        await dav("MOVE", `/${user}/term/a.ics`, { destination: `${sidecar.origin}/${user}/holiday/b.ics` }),
        await dav("GET", `/${user}/term/a.ics`),
      ];
      expect(steps.map(({ status }) => status)).toEqual([201, 201, 201, 201, 404]);
      expect((await dav("PROPFIND", `/${user}/holiday/`, { depth: "1" })).text).toContain(`/${user}/holiday/b.ics`);
      expect((await dav("GET", `/${user}/holiday/b.ics`)).text).toContain(`SUMMARY:选课 ${user}`);
    }
    for (const [user, other] of [
      ["s1", "s2"],
      ["s2", "s1"],
    ]) {
      const forged = { X_Remote_User: other, "X-Remote-User": other };
      expect((await users[user]("GET", `/${other}/holiday/b.ics`, forged)).status).toBe(403);
      expect((await users[user]("PROPFIND", `/${other}/holiday/`, { ...forged, depth: "1" })).status).toBe(403);
    }
  });
});

describeWith(["radicale", "vdirsyncer"], "vdirsyncer", () => {
  test("syncs with Radicale both ways by a token, until the token is deleted", { timeout: 60_000 }, async () => {
    const sidecar = await guardedRadicale({ TOKENS: "true", STATE_DIR: tempFolder() });
    const [cookie, folder] = [await sidecar.cookieFor(), tempFolder()];
    const { token, remove } = await makeToken(sidecar, cookie);
    await sidecar.get("/s12345/term/", { cookie }, { method: "MKCALENDAR" });
    await sidecar.get("/s12345/term/a.ics", { cookie }, { method: "PUT", body: event("from the server") });
    const phone = join(folder, "phone");
    mkdirSync(phone);
    tempFile("b.ics", event("from the phone").replace("UID:one", "UID:two"), phone);
    const config = `[general]\nstatus_path = "${folder}/status"\n[pair term]\na = "phone"\nb = "school"\ncollections = null
[storage phone]\ntype = "filesystem"\npath = "${phone}"\nfileext = ".ics"
[storage school]\ntype = "caldav"\nurl = "${sidecar.url}/s12345/term/"\nusername = "s12345"\npassword = "${token}"\n`;
    const vdirsyncer = (command) => run(which("vdirsyncer"), ["-c", tempFile("config", config, folder), command]);
    expect([(await vdirsyncer("discover")).code, (await vdirsyncer("sync")).code, readdirSync(phone).length]).toEqual([
      0, 0, 2,
    ]);
    expect((await sidecar.get("/s12345/term/", { cookie })).text).toContain("from the phone");
    await remove();
    expect(await vdirsyncer("sync")).toMatchObject({ code: 1, stderr: expect.stringContaining("401") });
  });
});
