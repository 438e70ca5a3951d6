import { chmodSync } from "node:fs";
import { tempFile, tempFolder } from "./files.js";
import { launchServer, which } from "./processes.js";

export const moduleFile = (name) => `/usr/lib/apache2/modules/mod_${name}.so`;

/** Debian's Apache, run from a folder of its own, which it serves. `launch` lets a benchmark pin it to a core. */
export function apache(port, modules, config, folder = tempFolder(), launch = launchServer) {
  chmodSync(folder, 0o755);
  const whole = `${["mpm_event", "authz_core", ...modules].map((name) => `LoadModule ${name}_module ${moduleFile(name)}`).join("\n")}
    ServerName localhost
    Listen 127.0.0.1:${port}
    PidFile ${folder}/pid
    DefaultRuntimeDir ${folder}
    DocumentRoot ${folder}
    ErrorLog ${folder}/log
    ${process.getuid() === 0 ? "User www-data\nGroup www-data" : ""}
    ${config}`;
  return launch(port, which("apache2"), ["-DFOREGROUND", "-f", tempFile("httpd.conf", whole, folder)], {
    detached: true,
  });
}
