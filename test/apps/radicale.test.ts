import { expect, test } from "vitest";
import { tempFile, tempFolder } from "../support/files.js";
import { describeWith } from "../support/needs.js";
import { freePort } from "../support/net.js";
import { sidecarWith } from "../support/parts.js";
import { launchServer, which } from "../support/processes.js";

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

describeWith(["radicale"], "Radicale, unmodified", () => {
  test("two users create, list and move calendar items, and neither can read the other's", async () => {
    const port = await freePort();
    const config = `[server]\nhosts = 127.0.0.1:${port}\n[auth]\ntype = http_x_remote_user\n[rights]\ntype = owner_only\n[storage]\nfilesystem_folder = ${tempFolder()}\n`;
    await launchServer(port, which("radicale"), ["--config", tempFile("config", config)]);
    const sidecar = await sidecarWith({ UPSTREAM: `http://127.0.0.1:${port}` });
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
