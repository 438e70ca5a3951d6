// The sidecar and its peers, each with keep-alive on both sides, no access log, and one core.
import { createHash, generateKeyPairSync, randomBytes, sign } from "node:crypto";
import { apache } from "../support/apache.js";
import { tempFile, tempFolder } from "../support/files.js";
import { caddy, nginx } from "../support/front-proxies.js";
import { freePort } from "../support/net.js";
import { cookieFrom, sidecarEnv, ticketFor } from "../support/parts.js";
import { makeToken } from "../support/tokens.js";
import { ask, Visitor } from "../support/visitor.js";
import { launchMeasured, launchProduct } from "./machine.js";

export const SERVICE_COOKIES = [`session=${"s".repeat(40)}`, `csrftoken=${"c".repeat(32)}`];

async function sidecar(port, upstream, tls, launch = launchProduct, more = {}) {
  const variables = {
    UPSTREAM: `http://127.0.0.1:${upstream}`,
    TLS_CERT_FILE: tls?.certFile,
    TLS_KEY_FILE: tls?.keyFile,
  };
  const program = await launch(port, ["sidecar"], sidecarEnv(port, { ...variables, ...more }));
  // As a browser comes: by the landing, and with the cookies that the service set.
  async function signIn(url, userId) {
    const visitor = new Visitor({ ca: tls?.cert });
    await visitor.ask(`${url}/dp42ik`, { form: { ticket: ticketFor({ userId }) } });
    for (const path of ["/dp42ik/landing", "/first"]) await visitor.ask(url + path);
    return `Cookie: ${visitor.cookieHeader(url)}`;
  }
  return { program, signIn };
}

/** One sidecar, twice: once by a cookie and once by a token. */
export async function startTokenPair(upstream) {
  const port = await freePort();
  const url = `http://127.0.0.1:${port}`;
  const { program, signIn } = await sidecar(port, upstream, undefined, launchProduct, {
    TOKENS: "true",
    STATE_DIR: tempFolder(),
  });
  const byToken = async (_, userId) =>
    `Authorization: ${(await makeToken({ url }, await cookieFrom(url, { userId }))).bearer.authorization}`;
  return [
    { name: "dp42ik", url, program, signIn: byToken },
    { name: "with a cookie", url, program, signIn },
  ];
}

// Its own password form gives the same encrypted session cookie as a provider would, and no provider is ever asked.
async function oauth2Proxy(port, upstream, tls) {
  const hash = createHash("sha1").update("password").digest("base64");
  const nowhere = `http://127.0.0.1:${await freePort()}`;
  const flags = {
    ...(tls
      ? {
          "https-address": `127.0.0.1:${port}`,
          "http-address": "",
          "tls-cert-file": tls.certFile,
          "tls-key-file": tls.keyFile,
        }
      : { "http-address": `127.0.0.1:${port}` }),
    upstream: `http://127.0.0.1:${upstream}`,
    provider: "oidc",
    "skip-oidc-discovery": true,
    ...Object.fromEntries(["oidc-issuer", "oidc-jwks", "login", "redeem"].map((name) => [`${name}-url`, nowhere])),
    "client-id": "bench",
    "client-secret": "bench",
    "cookie-secret": randomBytes(16).toString("hex"),
    "email-domain": "*",
    "htpasswd-file": tempFile("htpasswd", Array.from({ length: 2000 }, (_, at) => `s${at}:{SHA}${hash}\n`).join("")),
    "pass-basic-auth": false,
    "request-logging": false,
    "auth-logging": false,
  };
  const program = await launchMeasured(
    port,
    process.env.OAUTH2_PROXY,
    Object.entries(flags).map(([name, value]) => `--${name}=${value}`),
  );
  async function signIn(url, username) {
    const { cookies } = await ask(`${url}/oauth2/sign_in`, { ca: tls?.cert, form: { username, password: "password" } });
    return `Cookie: ${[...SERVICE_COOKIES, cookies[0].split(";")[0]].join("; ")}`;
  }
  return { program, signIn };
}

/** Another build of dp42ik, with the Node flag that the first release needed. */
const otherBuild = (port, upstream, tls) =>
  sidecar(port, upstream, tls, (own, args, env) =>
    launchMeasured(own, process.execPath, ["--max-semi-space-size=8", process.env.BENCH_BASELINE, ...args], { env }),
  );

async function plainNginx(port, upstream, tls) {
  const listen = tls
    ? `ssl; ssl_protocols TLSv1.3; ssl_certificate ${tls.certFile}; ssl_certificate_key ${tls.keyFile}`
    : "";
  const config = `keepalive_requests 1000000; client_max_body_size 0; proxy_request_buffering off;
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

async function pubtkt(port, upstream, tls) {
  const { publicKey, privateKey } = generateKeyPairSync("rsa", { modulusLength: 2048 });
  const modules = ["authn_core", "authz_user", "auth_pubtkt", "headers", "proxy", "proxy_http", "ssl"];
  const config = `
    MaxKeepAliveRequests 0
    ServerLimit 1
    StartServers 1
    ThreadLimit 128
    ThreadsPerChild 128
    MaxRequestWorkers 128
    ${tls ? `SSLEngine on\nSSLCertificateFile ${tls.certFile}\nSSLCertificateKeyFile ${tls.keyFile}` : ""}
    TKTAuthPublicKey ${tempFile("key.pem", publicKey.export({ type: "spki", format: "pem" }))}
    TKTAuthDigest SHA256
    ProxyIOBufferSize 65536
    ProxyPass / http://127.0.0.1:${upstream}/
    <Location />
      AuthType mod_auth_pubtkt
      TKTAuthLoginURL https://sso.localhost/
      Require valid-user
      RequestHeader set X-Remote-User expr=%{REMOTE_USER}
    </Location>`;
  const program = await apache(port, modules, config, tempFolder(), launchMeasured);
  const signIn = (_, userId) => {
    const ticket = `uid=${userId};validuntil=${Math.floor(Date.now() / 1000) + 86400};tokens=;udata=`;
    return `Cookie: ${SERVICE_COOKIES.join("; ")}; auth_pubtkt=${encodeURIComponent(`${ticket};sig=${sign("sha256", Buffer.from(ticket), privateKey).toString("base64")}`)}`;
  };
  return { program, signIn };
}

/** Those that authenticate have `signIn`, which gives a header line. */
export async function startContenders(upstream, tls) {
  const started = [];
  for (const [name, start] of Object.entries({
    dp42ik: sidecar,
    Caddy: plainCaddy,
    Apache: pubtkt,
    ...(process.env.OAUTH2_PROXY && { "oauth2-proxy": oauth2Proxy }),
    ...(process.env.BENCH_BASELINE && { baseline: otherBuild }),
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
