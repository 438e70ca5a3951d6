// The paospaces that the suite runs against: the stand-ins, and each built copy that PAOSPACE_SOURCE names.
import { spawnSync } from "node:child_process";
import { chownSync, existsSync, readdirSync } from "node:fs";
import { delimiter, join } from "node:path";
import { tempFile, tempFolder } from "../support/files.js";
import { listening, until } from "../support/net.js";
import { launch, launchServer, mustRun, run } from "../support/processes.js";
import { createPaospace, PUPILS } from "./stand-in.js";

/** A private PostgreSQL on a Unix socket, with paospace's schema and the two pupils. Gives its URL. */
async function database(source) {
  const bin = (name) => join("/usr/lib/postgresql", readdirSync("/usr/lib/postgresql").at(-1), "bin", name);
  const folder = tempFolder();
  // PostgreSQL refuses to run as root.
  const uid = process.getuid() || Number(spawnSync("id", ["-u", "postgres"]).stdout);
  chownSync(folder, uid, process.getgid());
  const as = { uid, cwd: folder };
  await mustRun(bin("initdb"), ["-N", "-A", "trust", "-U", "cca", "-D", "data"], as);
  launch(bin("postgres"), ["-F", "-D", "data", "-h", "", "-k", folder], as);
  const url = `postgres:///postgres?user=cca&host=${folder}`;
  await until(async () => (await run(bin("pg_isready"), ["-d", url])).code === 0, "PostgreSQL");
  const rows = Object.entries(PUPILS).map(
    ([id, course]) => `INSERT INTO students VALUES (${id}, 'Pupil', 'Y9', 'X');
      INSERT INTO courses VALUES ('${course}', '${course}', '', 'Monday', 9, 'free', 'teacher1', 'Hall', 'Clubs');
      INSERT INTO choices VALUES (${id}, '${course}', 'Monday');`,
  );
  const seed = `INSERT INTO grades VALUES ('Y9', true); INSERT INTO categories VALUES ('Clubs');
    INSERT INTO periods VALUES ('Monday'); ${rows.join("\n")}`;
  await mustRun(bin("psql"), ["-v", "ON_ERROR_STOP=1", "-d", url, "-f", join(source, "schema.sql"), "-c", seed]);
  return url;
}

async function startReal(source, port, config) {
  const limits = "max_conns min_conns max_conn_lifetime max_conn_idle_time health_check_period connect_timeout";
  const whole = `database {\nurl ${await database(source)}\n${limits.replace(/\w+ ?/g, "$& 0\n")}}
listen {\nprotocol http\nnetwork tcp\naddress 127.0.0.1:${port}\ntransport plain\ntls {\ncert none\nkey none\n}\n}
${config}`;
  await launchServer(port, join(source, "cca"), ["-c", tempFile("cca.scfgs", whole)], { cwd: source });
}

const STAND_INS = ["A", "B", "C"].map((version) => ({
  version,
  title: `the stand-in for paospace ${version}`,
  start: async (port, config) => listening(await createPaospace(version, config), port),
}));

const REAL = (process.env.PAOSPACE_SOURCE?.split(delimiter) ?? []).filter(Boolean).map((source) => {
  if (!existsSync(join(source, "cca"))) throw new Error(`PAOSPACE_SOURCE: ${source} holds no built program "cca"`);
  const version = existsSync(join(source, "ep_dp42ik.go")) ? "B" : "A";
  return { version, title: `the real paospace ${version}`, start: (port, config) => startReal(source, port, config) };
});

/** `start` takes a port, and the part of the config that is about signing in. */
export const PAOSPACES = [...STAND_INS, ...REAL];
