import { existsSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { ROOT, tempFile, tempFolder } from "../support/files.js";
import { describeUnless } from "../support/needs.js";
import { freePort } from "../support/net.js";
import { sidecarWith } from "../support/parts.js";
import { launchServer } from "../support/processes.js";
import { openSocket } from "../support/sockets.js";

const RED = join(ROOT, "test/apps/node-red/node_modules/node-red/red.js");

describeUnless(
  !existsSync(RED) && "install it with: npm ci --prefix test/apps/node-red",
  "Node-RED, unmodified",
  () => {
    test("knows the user over HTTP and on its WebSocket, which closes at sign-out", { timeout: 90_000 }, async () => {
      const [port, folder] = [await freePort(), tempFolder()];
      const settings = `module.exports = {
      uiHost: "127.0.0.1", uiPort: ${port}, flowFile: "flows.json", telemetry: { enabled: false },
      externalModules: { palette: { allowInstall: false } },
      adminAuth: { tokenHeader: "x-remote-user", tokens: async (username) => ({ username, permissions: username === "teacher1" ? "*" : "read" }) },
    };`;
      await launchServer(port, process.execPath, [
        RED,
        "--userDir",
        folder,
        "--settings",
        tempFile("settings.js", settings, folder),
      ]);
      const sidecar = await sidecarWith({ UPSTREAM: `http://127.0.0.1:${port}` });
      const [pupil, teacher] = [await sidecar.cookieFor(), await sidecar.cookieFor({ userId: "teacher1" })];
      expect(JSON.parse((await sidecar.get("/settings", { cookie: pupil })).text).user.username).toBe("s12345");

      const socket = await openSocket(`${sidecar.url}/comms`, { cookie: pupil, origin: sidecar.origin });
      let pushed = "";
      socket.on("message", (data) => {
        pushed += data;
      });
      const flow = [
        { id: "tab", type: "tab" },
        {
          id: "tick",
          z: "tab",
          type: "inject",
          repeat: "0.2",
          payload: "seats left: 7",
          payloadType: "str",
          wires: [["show"]],
        },
        { id: "show", z: "tab", type: "debug", active: true },
      ];
      const deploy = async (cookie) => {
        const headers = { cookie, "content-type": "application/json", "x-remote-user": "teacher1" };
        return (await sidecar.get("/flows", headers, { method: "POST", body: JSON.stringify(flow) })).status;
      };
      expect([await deploy(pupil), await deploy(teacher)]).toEqual([401, 204]);
      await expect.poll(() => pushed).toContain("seats left: 7");
      await sidecar.get("/dp42ik/logout", { cookie: pupil }, { method: "POST" });
      await socket.closed;
    });
  },
);
