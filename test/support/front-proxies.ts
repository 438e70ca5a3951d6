// Debian's nginx and Caddy, each run from a folder of its own.
import { chmodSync } from "node:fs";
import { join } from "node:path";
import { ROOT, tempFile, tempFolder } from "./files.js";
import { launchServer, which } from "./processes.js";

/** `launch` lets a benchmark pin the program to a core. */
export function nginx(port, http, launch = launchServer) {
  const folder = tempFolder();
  chmodSync(folder, 0o755);
  const temporary = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"].map(
    (name) => `${name}_temp_path ${folder}/${name};`,
  );
  const config = `daemon off; pid ${folder}/pid; events { worker_connections 8192; } http { access_log off; ${temporary.join(" ")} ${http} }`;
  return launch(port, which("nginx"), ["-e", "stderr", "-c", tempFile("nginx.conf", config, folder)]);
}

export function caddy(port, sites, launch = launchServer) {
  const folder = tempFolder();
  const config = tempFile(
    "Caddyfile",
    `{\nadmin off\nauto_https off\ndefault_bind 127.0.0.1\ngrace_period 1s\nservers {\nprotocols h1\n}\n}\n${sites}\n`,
    folder,
  );
  const env = { HOME: folder, XDG_DATA_HOME: folder, XDG_CONFIG_HOME: folder };
  return launch(port, which("caddy"), ["run", "--config", config, "--adapter", "caddyfile"], { env });
}

const snippet = (name) => join(process.env.TEST_SNIPPETS ?? join(ROOT, "deploy"), name);

/** The shipped snippets, used as their own headers say. `layout` puts the line that uses one among other blocks. */
export const SITES = {
  nginx: (port, _sidecar, _service, layout) =>
    `server { listen 127.0.0.1:${port}; ${layout(`include ${snippet("nginx.conf")};`)} }`,
  caddy: (port, sidecar, service, layout) =>
    `http://:${port} {\n${layout(`import dp42ik 127.0.0.1:${sidecar} 127.0.0.1:${service}`)}\n}`,
};

export const FRONT_PROXIES = {
  nginx: (port, sidecar, service, sites = [SITES.nginx(port, sidecar, service, String)]) =>
    nginx(
      port,
      `upstream dp42ik_sidecar { server 127.0.0.1:${sidecar}; keepalive 32; }
       upstream dp42ik_service { server 127.0.0.1:${service}; } ${sites.join("\n")}`,
    ),
  caddy: (port, sidecar, service, sites = [SITES.caddy(port, sidecar, service, String)]) =>
    caddy(port, `import ${snippet("Caddyfile")}\n${sites.join("\n")}`),
};
