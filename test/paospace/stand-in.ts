// Stands in for paospace, awkward parts included. docs/paospace.md describes the versions A, B and C.
import { randomUUID } from "node:crypto";
import http from "node:http";
import { text } from "node:stream/consumers";
import { createLocalJWKSet, jwtVerify } from "jose";
import { WebSocketServer } from "ws";
import { openTicket } from "../../shared/ticket/ticket.js";

export const PUPILS = { 10001: "Chess", 10002: "Pottery" };
export const [PUPIL_DOMAIN, STAFF_DOMAIN] = ["stu.ykpaoschool.cn", "ykpaoschool.cn"];
/** For the provider. */
export const ACCOUNTS = {
  s10001: { email: `s10001@${PUPIL_DOMAIN}` },
  s10002: { email: `s10002@${PUPIL_DOMAIN}` },
  teacher1: { email: `teacher1@${STAFF_DOMAIN}` },
};

const SCRIPT = `
const get = (name) => fetch("/student/api/" + name, { redirect: "manual" })
  .then((answer) => (answer.type === "opaqueredirect" ? location.assign("/") : answer.json()));
get("user_info").then(({ id }) => { who.textContent = "ID " + id; });
review.onclick = () => get("my_selections").then((list) => { chosen.textContent = list[0].course_id; });
new WebSocket(location.origin.replace("http", "ws") + "/student/api/events");`;
const STUDENT_PAGE = `<p id=who></p><button id=review role=tab>Review</button><p id=chosen></p><script>${SCRIPT}</script>`;

/** `config` is the text of its config file. Like the real one, it fetches the provider's keys as it starts. */
export async function createPaospace(version, config) {
  const setting = (name) => new RegExp(`^\\s*${name}\\s+"?([^"\\s]+)`, "m").exec(config)?.[1];
  const admins = /admins\s*{([^}]*)}/.exec(config)?.[1].split(/\s+/) ?? [];
  const fetchKeys = async () => createLocalJWKSet(await (await fetch(setting("jwks"))).json());
  let keys = await fetchKeys().catch((error) => {
    if (version === "C") throw error;
  });
  const isC = version === "C";
  /** Each session's role and person. */
  const sessions = new Map();

  const cookieIn = ({ headers }, name) => new RegExp(`(?:^|; )${name}=([^;]*)`).exec(headers.cookie ?? "")?.[1];
  const nameFor = (role) => (isC ? `${role}_session` : "session");
  function personIn(request, role) {
    const session = sessions.get(cookieIn(request, nameFor(role)));
    return session?.role === role ? session.id : undefined;
  }
  const seeOther = (location, cookies = []) => [303, { location, "set-cookie": cookies }];
  const page = (body, more) => [200, { "content-type": "text/html", ...more }, `<!doctype html>${body}`];

  function startSession(role, name) {
    const id = role === "student" ? name.replace(/^s/, "") : name;
    if (role === "student" && !Object.hasOwn(PUPILS, id)) return [401, {}, "not in the database"];
    // Before C, a person has one session, and a second device takes it.
    for (const [token, session] of isC ? [] : sessions) if (session.id === id) sessions.delete(token);
    const token = `${role}:${randomUUID()}`;
    sessions.set(token, { role, id });
    const life = isC ? "Path=/; Max-Age=259200" : `Expires=${new Date(Date.now() + 259_200_000).toUTCString()}`;
    return seeOther(`/${role}/`, [`${nameFor(role)}=${token}; ${life}; HttpOnly; Secure; SameSite=Lax`]);
  }

  function authorizeUrl({ headers }, more) {
    const url = new URL(setting("authorize"));
    const parameters = {
      client_id: setting("client"),
      response_type: "id_token code",
      response_mode: "form_post",
      redirect_uri: `${headers["x-forwarded-proto"] ?? "http"}://${headers["x-forwarded-host"] ?? headers.host}/auth`,
      scope: "openid profile email User.Read",
      nonce: randomUUID(),
      ...more,
    };
    for (const [name, value] of Object.entries(parameters)) url.searchParams.set(name, value);
    return url.href;
  }

  async function ownSignIn(request, form) {
    if (form.has("error")) return [400, {}, `External error ${form.get("error")}`];
    if (!isC && setting("bypass") === "true" && form.get("bypass")) return startSession("student", form.get("bypass"));
    const [role, nonce] = form.get("state")?.split(":") ?? [];
    if (isC && (!nonce || cookieIn(request, "oidc_nonce") !== nonce)) return [400, {}, "Sign-in session expired"];
    const verify = () => jwtVerify(form.get("id_token"), keys, isC ? { audience: setting("client") } : {});
    const { payload } = await verify().catch(async () => {
      keys = await fetchKeys();
      return verify();
    });
    if (isC && payload.nonce !== nonce) return [400, {}, "another sign-in's token"];
    const [name, domain] = String(payload.email).split("@");
    if (domain !== PUPIL_DOMAIN && domain !== STAFF_DOMAIN) return [401, {}, "Invalid email address"];
    if (!isC) return startSession(admins.includes(name) ? "admin" : "student", name);
    return role !== "admin" || (domain === STAFF_DOMAIN && admins.includes(name))
      ? startSession(role, name)
      : [403, {}, "not an administrator"];
  }

  function consume(form) {
    const ticketKeys = new Map([[Number(setting("key_id")), Buffer.from(setting("key_b64"), "base64")]]);
    try {
      const { userId } = openTicket(form.get("ticket"), { serviceId: setting("service_id"), keys: ticketKeys });
      return startSession("student", userId);
    } catch {
      return [401, {}, "Invalid DP42IK ticket"];
    }
  }

  function withoutSession(request, role, path) {
    if (!isC) return seeOther("/");
    if (path.includes("/api/")) return [401];
    const nonce = randomUUID();
    const link = authorizeUrl(request, { nonce, state: `${role}:${nonce}` }).replaceAll("&", "&amp;");
    const cookie = `oidc_nonce=${nonce}; Path=/; Max-Age=600; HttpOnly; Secure; SameSite=None`;
    return page(`<a href="${link}">Sign in to paospace</a>`, { "set-cookie": cookie });
  }

  async function answer(request) {
    const path = decodeURIComponent(request.url.split("?")[0]);
    const posted = request.method === "POST";
    const form = new URLSearchParams(await text(request));
    if (path === "/auth") return posted ? ownSignIn(request, form) : [405];
    if (path === "/dp42ik" && version === "B") return posted ? consume(form) : [405];
    if (path === "/") return isC ? page('<a href="/student/">Pupils</a>') : seeOther(authorizeUrl(request));
    if (isC && posted && (request.headers["sec-fetch-site"] ?? "same-origin") !== "same-origin") return [403];

    const role = /^\/(student|admin)\//.exec(path)?.[1];
    if (!role) return [404];
    if (isC && posted && path === `/${role}/logout`)
      return seeOther(`/${role}/`, [`${nameFor(role)}=; Path=/; Max-Age=0; HttpOnly; Secure; SameSite=Lax`]);
    const id = personIn(request, role);
    if (id === undefined) return withoutSession(request, role, path);
    if (role === "admin") return page("<title>CCA Admin</title>");
    const json = (value) => [200, { "content-type": "application/json" }, JSON.stringify(value)];
    if (path === "/student/api/user_info") return json({ id: Number(id) });
    if (path === "/student/api/my_selections") return json([{ course_id: PUPILS[id] }]);
    const logout = isC ? '<form method=post action="/student/logout"><button>Log out</button></form>' : "";
    // The real one serves this page from a file, and says nothing of caching.
    return page(STUDENT_PAGE + logout, { "last-modified": "Mon, 05 Jan 2026 08:00:00 GMT" });
  }

  const server = http.createServer(async (request, response) => {
    const [status, headers, body] = await answer(request).catch((error) => [400, {}, String(error)]);
    response.writeHead(status, headers).end(body);
  });
  const verifyClient = ({ req, origin }) =>
    personIn(req, "student") !== undefined && (!origin || new URL(origin).host === req.headers.host);
  new WebSocketServer({ server, path: "/student/api/events", verifyClient }).on("connection", (socket) =>
    socket.on("error", () => {}).send("hello"),
  );
  return server;
}
