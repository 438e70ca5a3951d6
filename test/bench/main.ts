// npm run bench [-- PART...]. docs/performance.md describes the parts.
import { existsSync } from "node:fs";
import { cleanUp } from "../support/cleanup.js";
import { which } from "../support/processes.js";
import { fullStore } from "./full-store.js";
import { hardware, pinSelf } from "./machine.js";
import { peers } from "./peers.js";
import { rush, rushHttps, scale, soak } from "./rush.js";

const PARTS = { peers, rush, "rush-https": rushHttps, scale, store: fullStore, soak };
const chosen = process.argv.length > 2 ? process.argv.slice(2) : ["peers", "rush", "rush-https", "scale", "store"];

function refuse(message) {
  console.error(message);
  process.exit(2);
}

if (!chosen.every((name) => Object.hasOwn(PARTS, name))) refuse(`The parts are: ${Object.keys(PARTS).join(", ")}`);
const hasPeers =
  ["wrk", "nginx", "caddy", "apache2"].every(which) && existsSync("/usr/lib/apache2/modules/mod_auth_pubtkt.so");
if (!["taskset", "openssl"].every(which) || (chosen.includes("peers") && !hasPeers)) {
  refuse(
    "It needs Linux, two cores, and: apt-get install wrk nginx-light caddy apache2 libapache2-mod-auth-pubtkt openssl",
  );
}

process.once("SIGINT", () => cleanUp().finally(() => process.exit(130)));
console.log(hardware());
pinSelf();
for (const name of chosen) {
  console.log(`\n## ${name}`);
  await PARTS[name]().finally(() => cleanUp());
}
