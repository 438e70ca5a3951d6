// What a client cannot get past the sidecar.
import { writeFileSync } from "node:fs";
import { describe, expect, test } from "vitest";
import { tempFile } from "../../support/files.js";
import { connect, serve } from "../../support/net.js";
import { sidecarWith, ticketFor } from "../../support/parts.js";
import { ask, linksIn, PAGE } from "../../support/visitor.js";

const FORGED = [
  ...[
    "X-Remote-User",
    "x-remote-user",
    "X_Remote_User",
    "X.Remote.User",
    "X~REMOTE_user",
    "Remote-User",
    "REMOTE_USER",
  ],
  ...[
    "X-Remote-Groups",
    "X_Remote_Groups",
    "X-Remote-Addr",
    "Remote-Email",
    "X-Forwarded-User",
    "X-Auth-Request-Email",
    "X-WEBAUTH-USER",
  ],
  ...[
    "X-Forwarded-For",
    "X_Forwarded_For",
    "X-Forwarded-Host",
    "X-Forwarded-Proto",
    "X-Forwarded-Prefix",
    "Forwarded",
    "X-Real-IP",
  ],
  ...[
    "True-Client-IP",
    "X-Original-URL",
    "X-Original-URI",
    "X-Rewrite-URL",
    "X-Script-Name",
    "Script_Name",
    "Proxy",
    "Host",
  ],
  ...["Content_Length", "Transfer_Encoding"],
];
const forged = Object.fromEntries(FORGED.map((name) => [name, "forged"]));
const RULES = 'denied_users = ["banned"]\n[[rule]]\npath = "/admin/"\nroles = ["teacher"]\n';

describe("headers", () => {
  test("no header that a service might trust comes from the client, signed in or not", async () => {
    const sidecar = await sidecarWith({ PUBLIC_PATHS: "/public/", ORIGIN: "https://cca.localhost:8443" });
    await sidecar.get("/public/x", forged);
    await sidecar.get("/public/x", { ...forged, cookie: await sidecar.cookieFor({ roles: ["a", "b"] }) });
    const ours = {
      host: "cca.localhost:8443",
      connection: "keep-alive",
      "x-forwarded-for": "127.0.0.1",
      "x-forwarded-proto": "https",
      "x-forwarded-host": "cca.localhost:8443",
    };
    expect(sidecar.seen.map(({ headers }) => headers)).toEqual([
      ours,
      { ...ours, "x-remote-user": "s12345", "x-remote-groups": "a,b" },
    ]);
  });

  test("Connection removes the client's own headers, and never the identity or the length", async () => {
    const sidecar = await sidecarWith();
    const headers = {
      cookie: await sidecar.cookieFor(),
      connection: "close, X-Remote-User, X-Forwarded-For, X-Hop, Content-Length",
      "x-hop": "1",
    };
    await sidecar.get("/", headers, { method: "POST", body: "body" });
    expect(sidecar.seen[0].headers).toMatchObject({
      "x-remote-user": "s12345",
      "x-forwarded-for": "127.0.0.1",
      "content-length": "4",
    });
    expect(sidecar.seen[0].headers).not.toHaveProperty("x-hop");
  });

  test("DP42IK_USER_HEADER is guarded like the default, and the user is percent-encoded", async () => {
    const sidecar = await sidecarWith({ USER_HEADER: "X-Pupil" });
    await sidecar.get("/", {
      cookie: await sidecar.cookieFor({ userId: "张 o'n+%41😀" }),
      X_Pupil: "forged",
      "x-remote-user": "forged",
    });
    expect(sidecar.seen[0].headers["x-pupil"]).toBe("%E5%BC%A0%20o'n+%2541%F0%9F%98%80");
    expect(sidecar.seen[0].rawHeaders).not.toContain("forged");
  });

  test("no sidecar's cookies reach the service, and its own arrive untouched", async () => {
    const sidecar = await sidecarWith();
    const own = await sidecar.cookieFor();
    await sidecar.get("/", {
      cookie: `${own}; a="x y";b=%zz; __Host-dp42ik_session_library=1; dp42ik_return_cca_x=2;  c; a=dp42ik_`,
    });
    await sidecar.get("/", { cookie: own });
    expect(sidecar.seen.map(({ headers }) => headers.cookie)).toEqual(['a="x y";b=%zz;  c; a=dp42ik_', undefined]);
  });

  test("the service cannot set a sidecar's cookie", async () => {
    const service = await serve((_, response) =>
      response.setHeader("set-cookie", ["a=1", "__Host-dp42ik_session_library=x"]).end(),
    );
    const sidecar = await sidecarWith({ UPSTREAM: service.url, PUBLIC_PATHS: "/" });
    expect((await sidecar.get("/")).cookies).toEqual(["a=1", expect.stringMatching(/^dp42ik_mark_/)]);
  });

  test.each([
    ["", "192.0.2.1", "127.0.0.1"],
    ["10.0.0.0/8", "192.0.2.1", "127.0.0.1"],
    ["127.0.0.1", "192.0.2.9, 192.0.2.1", "192.0.2.1, 127.0.0.1"],
    ["127.0.0.0/8, 10.0.0.0/8", "192.0.2.9, 192.0.2.1:555, 10.1.2.3", "192.0.2.1, 10.1.2.3, 127.0.0.1"],
    ["127.0.0.1,fd00::/8", "[2001:db8::1]:80, fd00::2", "2001:db8::1, fd00::2, 127.0.0.1"],
    ["127.0.0.1", "192.0.2.1, <junk>", "127.0.0.1"],
  ])("trusting %j, X-Forwarded-For %j becomes %j", async (TRUSTED_PROXIES, sent, arrives) => {
    const sidecar = await sidecarWith({ TRUSTED_PROXIES, PUBLIC_PATHS: "/" });
    await sidecar.get("/", { "x-forwarded-for": sent });
    expect(sidecar.seen[0].headers["x-forwarded-for"]).toBe(arrives);
  });
});

describe("rules", () => {
  test("refuse by name, and a reload takes a good file and keeps the last for a broken or empty one", async () => {
    const RULES_FILE = tempFile("rules.toml", RULES);
    const sidecar = await sidecarWith({ RULES_FILE });
    const [pupil, teacher] = [
      await sidecar.cookieFor({ userId: "<b>" }),
      await sidecar.cookieFor({ roles: ["teacher"] }),
    ];
    const statuses = () =>
      Promise.all([pupil, teacher].map(async (cookie) => (await sidecar.get("/admin/", { cookie })).status));
    const page = await sidecar.get("/admin/", { ...PAGE, cookie: pupil });
    expect([page.text.includes("account &lt;b&gt; does"), linksIn(page)]).toEqual([
      true,
      [`${sidecar.origin}/dp42ik/logout`],
    ]);
    for (const broken of ["[[rule", "", '[[rules]]\npath = "/"']) {
      writeFileSync(RULES_FILE, broken);
      sidecar.reload();
      expect(sidecar.logs.at(-1).msg).toBe("rules not reloaded; keeping the last good one");
      expect(await statuses()).toEqual([403, 200]);
    }
    writeFileSync(RULES_FILE, 'denied_users = ["s12345"]');
    sidecar.reload();
    expect(await statuses()).toEqual([200, 403]);
    expect((await sidecar.get("/dp42ik/whoami", { cookie: teacher })).status).toBe(403);
    expect((await ask(`${sidecar.url}/dp42ik`, { form: { ticket: ticketFor() } })).cookies).toEqual([]);
  });

  test("a user who is shut out is not named on a public path", async () => {
    const cookie = await (await sidecarWith()).cookieFor({ userId: "banned" });
    const sidecar = await sidecarWith({ RULES_FILE: tempFile("rules.toml", RULES), PUBLIC_PATHS: "/robots.txt" });
    expect((await sidecar.get("/robots.txt", { cookie })).text).toBe("undefined at /robots.txt");
  });
});

describe("awkward HTTP", () => {
  const head = (line, ...headers) => `${[line, "Host: x", ...headers].join("\r\n")}\r\n\r\n`;
  const POST = "POST /public/ HTTP/1.1";

  test.each([
    ["garbage", "\x00\x01 nonsense\r\n\r\n", 400],
    ["no Host", "GET /public/ HTTP/1.1\r\nConnection: close\r\n\r\n", 400],
    ["CONNECT", head("CONNECT 127.0.0.1:1 HTTP/1.1"), 405],
    ["an asterisk", head("OPTIONS * HTTP/1.1"), 400],
    ["another scheme", head("GET ftp://x/public/ HTTP/1.1"), 400],
    ["a private path in absolute form", head("GET http://x/private?/public/ HTTP/1.1", "Connection: close"), 401],
    ["two lengths", `${head(POST, "Content-Length: 1", "Content-Length: 2")}ab`, 400],
    ["a length and chunks", `${head(POST, "Content-Length: 5", "Transfer-Encoding: chunked")}0\r\n\r\n`, 400],
    ["a negative length", head(POST, "Content-Length: -1"), 400],
    ["gzip under chunks", `${head(POST, "Transfer-Encoding: gzip, chunked")}0\r\n\r\n`, 400],
    ["chunks in HTTP/1.0", `${head("POST /public/ HTTP/1.0", "Transfer-Encoding: chunked")}0\r\n\r\n`, 400],
    ["a space before the colon", head(POST, "X-Remote-User : admin"), 400],
    ["a folded header", head(POST, "X-A: b", " X-Remote-User: admin"), 400],
    ["a bare line feed", head(POST, "X-A: b\nX-Remote-User: admin"), 400],
    ["over 64 KiB of headers", head(POST, `X-A: ${"a".repeat(65_600)}`), 431],
  ])("%s never reaches the service", async (_, bytes, status) => {
    const sidecar = await sidecarWith({ PUBLIC_PATHS: "/public/" });
    expect(await connect(sidecar.port, bytes).closed).toMatch(new RegExp(`^HTTP/1.1 ${status} `));
    expect(sidecar.seen).toEqual([]);
  });

  test("an absolute-form target arrives as the path that was judged", async () => {
    const sidecar = await sidecarWith({ PUBLIC_PATHS: "/public/" });
    await connect(sidecar.port, head("GET http://other.localhost/public/a?b HTTP/1.1", "Connection: close")).closed;
    expect(sidecar.seen).toMatchObject([{ url: "/public/a?b", headers: { host: new URL(sidecar.origin).host } }]);
  });

  test("a request hidden in a body stays a body, even behind thousands of headers", async () => {
    const sidecar = await sidecarWith({ PUBLIC_PATHS: "/public/" });
    const hidden = head("GET /private HTTP/1.1", "X-Remote-User: admin");
    const many = Array(3000).fill("a: b");
    await connect(
      sidecar.port,
      head("GET /public/ HTTP/1.1", ...many, `Content-Length: ${hidden.length}`, "Connection: close") + hidden,
    ).closed;
    expect(sidecar.seen.map(({ url, body }) => [url, String(body)])).toEqual([["/public/", hidden]]);
  });

  test("pipelined requests are each judged, and go one at a time; a flood of them is cut", async () => {
    let [active, most] = [0, 0];
    const service = await serve((request, response) => {
      most = Math.max(most, ++active);
      setTimeout(() => response.end(`${request.url}:${--active}`), 20);
    });
    const sidecar = await sidecarWith({ UPSTREAM: service.url, PUBLIC_PATHS: "/public/" });
    const requests =
      head("GET /public/1 HTTP/1.1") +
      head("GET /private HTTP/1.1") +
      head("GET /public/2 HTTP/1.1", "Connection: close");
    expect(await connect(sidecar.port, requests).closed).toMatch(/200 OK.*public\/1.*401 .*200 OK.*public\/2/s);
    expect(most).toBe(1);
    expect(await connect(sidecar.port, head("GET /public/ HTTP/1.1").repeat(200)).closed).toBe("");
  });

  test("a handshake pipelined behind a request closes the connection, and nothing else", async () => {
    const sidecar = await sidecarWith({ PUBLIC_PATHS: "/" });
    await connect(
      sidecar.port,
      head("GET / HTTP/1.1") + head("GET / HTTP/1.1", "Connection: upgrade", "Upgrade: websocket"),
    ).closed;
    expect((await sidecar.get("/")).status).toBe(200);
  });

  test("clients that are silent, slow with headers, idle, or stalled in an upload or a download time out", async () => {
    const service = await serve((request, response) => {
      if (request.url === "/big") response.end(Buffer.alloc(64 * 1024 * 1024));
      else request.resume().on("end", () => response.end());
    });
    const sidecar = await sidecarWith({
      UPSTREAM: service.url,
      PUBLIC_PATHS: "/",
      HEADER_TIMEOUT: "1s",
      IDLE_TIMEOUT: "1s",
    });
    connect(sidecar.port, head("GET /big HTTP/1.1")).socket.pause();
    const clients = ["", "GET / HTTP/1.1\r\nHost", head("GET / HTTP/1.1"), `${head(POST, "Content-Length: 9")}a`];
    const answers = await Promise.all(clients.map((bytes) => connect(sidecar.port, bytes).closed));
    expect(answers.map((answer) => answer.slice(9, 12))).toEqual(["", "408", "200", ""]);
    await expect.poll(() => sidecar.logs.filter(({ reason }) => reason === "client_stalled")).toHaveLength(2);
  });

  test("connections past DP42IK_MAX_CONNECTIONS are closed at once", async () => {
    const sidecar = await sidecarWith({ MAX_CONNECTIONS: "1" });
    await expect.poll(connect(sidecar.port, head("GET /dp42ik/healthz HTTP/1.1")).received).toContain("ok");
    expect(await connect(sidecar.port, head("GET /dp42ik/healthz HTTP/1.1")).closed).toBe("");
  });
});

describe("/dp42ik/auth", () => {
  const asking = async (TRUSTED_PROXIES) => {
    const sidecar = await sidecarWith({
      UPSTREAM: undefined,
      TRUSTED_PROXIES,
      PUBLIC_PATHS: "/public/",
      RULES_FILE: tempFile("rules.toml", RULES),
    });
    const about = (uri, headers, query = "") =>
      sidecar.get(`/dp42ik/auth${query}`, { "x-forwarded-uri": uri, "x-forwarded-method": "GET", ...headers });
    return { sidecar, about, cookie: await sidecar.cookieFor() };
  };

  test("gives the gate's decision and identity to a trusted proxy", async () => {
    const { sidecar, about, cookie } = await asking("127.0.0.1");
    expect((await about("/x", { cookie })).headers).toMatchObject({ "x-remote-user": "s12345", "x-remote-groups": "" });
    expect((await about("/public/x")).headers["x-remote-user"]).toBe("");
    const answers = [
      about("/x", PAGE),
      about("/x", PAGE, "?redirect=true"),
      about("/Admin", { cookie }),
      about(["/public/", "/x"]),
      sidecar.get("/x", { cookie }),
    ];
    expect((await Promise.all(answers)).map(({ status }) => status)).toEqual([401, 302, 403, 401, 404]);
  });

  test("does not believe anyone else's path", async () => {
    const { about, cookie } = await asking("10.0.0.1");
    expect([(await about("/public/x")).status, (await about("/x", { cookie })).status]).toEqual([401, 403]);
  });

  test("refuses a spelling that the proxy would pass on, and a WebSocket from elsewhere", async () => {
    const { sidecar, about, cookie } = await asking("127.0.0.1");
    for (const name of ["X_Remote_User", "Remote-User", "X-Original-URL", "X_Forwarded_For"])
      await about("/public/", { [name]: "forged" });
    await about("/x", { cookie, origin: "https://other.localhost", "sec-websocket-key": "x" });
    expect(sidecar.refusals()).toEqual([...Array(4).fill("forged_header"), "foreign_origin"]);
  });

  test("gives the service's cookies only for a header that no script can set", async () => {
    const { about, cookie } = await asking("127.0.0.1");
    const filtered = async (headers) =>
      (await about("/x", { cookie: `a=1; ${cookie}`, ...headers })).headers["x-dp42ik-cookie"];
    expect([await filtered(), await filtered({ "sec-dp42ik-cookie": "filter" })]).toEqual([undefined, "a=1"]);
  });
});
