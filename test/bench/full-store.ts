// How long a sidecar takes to start with as many entries as its store will hold.
import { systemClock } from "../../shared/clock.js";
import { entryOf, revocationOfSession } from "../../sidecar/session/revocation-list.js";
import { Folder } from "../../sidecar/session/stores/folder.js";
import { tempFolder } from "../support/files.js";
import { freePort } from "../support/net.js";
import { cookieFrom, recordingService, sidecarEnv } from "../support/parts.js";
import { ask } from "../support/visitor.js";
import { launchProduct, memoryOf, must, printTable } from "./machine.js";

export async function fullStore() {
  const [service, now, rows] = [await recordingService(), systemClock(), []];
  for (const count of [0, 200_000]) {
    const [folder, port] = [new Folder(tempFolder()), await freePort()];
    const session = (at) => ({
      user: `s${at % 20_000}`,
      ticketId: String(at).padStart(32, "0"),
      issuedAt: now - 99,
      signedUntil: now + 43_200,
    });
    await folder.prepare();
    await folder.append(
      Array.from({ length: count }, (_, at) => ({
        list: "ended",
        ...entryOf(revocationOfSession(session(at), "cca")),
      })),
    );
    const began = performance.now();
    const { child } = await launchProduct(
      port,
      ["sidecar"],
      sidecarEnv(port, { UPSTREAM: service.url, STATE_DIR: folder.path }),
    );
    const url = `http://127.0.0.1:${port}`;
    if ((await ask(url, { headers: { cookie: await cookieFrom(url) } })).status !== 200)
      throw new Error("a wrong answer");
    rows.push([count, ((performance.now() - began) / 1000).toFixed(2), memoryOf(child.pid).toFixed(0)]);
  }
  printTable(["entries", "s to the first answer", "MiB"], rows);
  must(rows[1][1] < 2, "a start with a full store in under 2 s");
}
