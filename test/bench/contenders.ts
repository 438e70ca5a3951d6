// The sidecar and its peers, each with keep-alive on both sides, no access log, and one core.
import { generateKeyPairSync, sign } from "node:crypto";
import { chmodSync } from "node:fs";
import { tempFile, tempFolder } from "../support/files.js";
import { caddy, nginx } from "../support/front-proxies.js";
import { freePort } from "../support/net.js";
import { sidecarEnv, ticketFor } from "../support/parts.js";
import { which } from "../support/processes.js";
import { Visitor } from "../support/visitor.js";
import { launchMeasured, launchProduct } from "./machine.js";

export const SERVICE_COOKIES = [`session=${"s".repeat(40)}`, `csrftoken=${"c".repeat(32)}`];

async function sidecar(port, upstream, tls) {
  const variables = {
    UPSTREAM: `http://127.0.0.1:${upstream}`,
    TLS_CERT_FILE: tls?.certFile,
    TLS_KEY_FILE: tls?.keyFile,
  };
  const program = await launchProduct(port, ["sidecar"], sidecarEnv(port, variables));
  // As a browser comes: by the landing, and with the cookies that the service set.
  async function signIn(url, userId) {
    const visitor = new Visitor({ ca: tls?.cert });
    await visitor.ask(`${url}/dp42ik`, { form: { ticket: ticketFor({ userId }) } });
    for (const path of ["/dp42ik/landing", "/first"]) await visitor.ask(url + path);
    return visitor.cookieHeader(url);
  }
  return { program, signIn };
}

async function plainNginx(port, upstream, tls) {
  const listen = tls
    ? `ssl; ssl_protocols TLSv1.3; ssl_certificate ${tls.certFile}; ssl_certificate_key ${tls.keyFile}`
    : "";
  const config = `keepalive_requests 1000000;
    upstream service { server 127.0.0.1:${upstream}; keepalive 128; keepalive_requests 1000000; }
    server { listen 127.0.0.1:${port} ${listen};
      location / { proxy_pass http://service; proxy_http_version 1.1; proxy_set_header Connection "";
        proxy_set_header X-Forwarded-For $remote_addr; proxy_buffers 16 64k; proxy_max_temp_file_size 0; } }`;
  return { program: await nginx(port, config, launchMeasured) };
}

async function plainCaddy(port, upstream, tls) {
  const site = `${tls ? "https" : "http"}://:${port} {
    ${tls ? `tls ${tls.certFile} ${tls.keyFile}` : ""}
    reverse_proxy 127.0.0.1:${upstream} {
      transport http {
        keepalive_idle_conns_per_host 256
        compression off
      }
    }
  }`;
  return { program: await caddy(port, site, launchMeasured) };
}

async function apache(port, upstream, tls) {
  const folder = tempFolder();
  chmodSync(folder, 0o755);
  const { publicKey, privateKey } = generateKeyPairSync("rsa", { modulusLength: 2048 });
  const modules = [
    "mpm_event",
    "authn_core",
    "authz_core",
    "authz_user",
    "auth_pubtkt",
    "headers",
    "proxy",
    "proxy_http",
    "ssl",
  ];
  const config = `${modules.map((name) => `LoadModule ${name}_module /usr/lib/apache2/modules/mod_${name}.so`).join("\n")}
    ServerName localhost
    Listen 127.0.0.1:${port}
    PidFile ${folder}/pid
    DefaultRuntimeDir ${folder}
    ErrorLog ${folder}/log
    ${process.getuid() === 0 ? "User www-data\nGroup www-data" : ""}
    MaxKeepAliveRequests 0
    ServerLimit 1
    StartServers 1
    ThreadLimit 128
    ThreadsPerChild 128
    MaxRequestWorkers 128
    ${tls ? `SSLEngine on\nSSLCertificateFile ${tls.certFile}\nSSLCertificateKeyFile ${tls.keyFile}` : ""}
    TKTAuthPublicKey ${tempFile("key.pem", publicKey.export({ type: "spki", format: "pem" }), folder)}
    TKTAuthDigest SHA256
    ProxyIOBufferSize 65536
    ProxyPass / http://127.0.0.1:${upstream}/
    <Location />
      AuthType mod_auth_pubtkt
      TKTAuthLoginURL https://sso.localhost/
      Require valid-user
      RequestHeader set X-Remote-User expr=%{REMOTE_USER}
    </Location>`;
  const program = await launchMeasured(
    port,
    which("apache2"),
    ["-DFOREGROUND", "-f", tempFile("httpd.conf", config, folder)],
    { detached: true },
  );
  const signIn = (_, userId) => {
    const ticket = `uid=${userId};validuntil=${Math.floor(Date.now() / 1000) + 86400};tokens=;udata=`;
    return `${SERVICE_COOKIES.join("; ")}; auth_pubtkt=${encodeURIComponent(`${ticket};sig=${sign("sha256", Buffer.from(ticket), privateKey).toString("base64")}`)}`;
  };
  return { program, signIn };
}

/** Those that authenticate have `signIn`, which gives a Cookie header. */
export async function startContenders(upstream, tls) {
  const started = [];
  for (const [name, start] of Object.entries({
    dp42ik: sidecar,
    Caddy: plainCaddy,
    Apache: apache,
    nginx: plainNginx,
  })) {
    const port = await freePort();
    started.push({
      name,
      url: `${tls ? "https" : "http"}://127.0.0.1:${port}`,
      ca: tls?.cert,
      ...(await start(port, upstream, tls)),
    });
  }
  return started;
}
