// The product's parts, started in this process with a clock that a test can move and a log that it can read.
import { buffer } from "node:stream/consumers";
import { stringify } from "smol-toml";
import { createProvider, DEMO_ACCOUNTS } from "../../deploy/demo/provider.js";
import { loadPortalSettings } from "../../portal/settings/config-file.js";
import { startPortal } from "../../portal/start.js";
import { systemClock } from "../../shared/clock.js";
import { createLog } from "../../shared/log.js";
import { sealProfile } from "../../shared/ticket/profile.js";
import { newTicket, openTicket, sealTicket } from "../../shared/ticket/ticket.js";
import { readSidecarSettings } from "../../sidecar/settings/variables.js";
import { startSidecar } from "../../sidecar/start.js";
import { defer } from "./cleanup.js";
import { tempFile } from "./files.js";
import { freePort, serve } from "./net.js";
import { ask } from "./visitor.js";

export const keyOf = (seed) => Buffer.alloc(32, seed).toString("base64");
export const KEY = keyOf(1);
export const CLIENT_SECRET = "the-client-secret";

export function ticketFor({ key = KEY, keyId, pad, ...fields } = {}) {
  const ticket = newTicket({ serviceId: "cca", userId: "s12345", ...fields });
  return sealTicket(ticket, { key: Buffer.from(key, "base64"), keyId, pad });
}

/** The hand-off form, with a profile if `fields` has one. */
export function handOffFor({ profile, ...fields } = {}) {
  const ticket = ticketFor(fields);
  if (!profile) return { ticket };
  const { keyId = 0, key = KEY, serviceId = "cca" } = fields;
  const keyring = { serviceId, keyId, keys: new Map([[keyId, Buffer.from(key, "base64")]]) };
  const { ticketId } = openTicket(ticket, { ...keyring, clockSkew: 1e9 });
  return { ticket, profile: sealProfile(profile, keyring, ticketId) };
}

/** Posts a ticket, and gives the Cookie header of the session. */
export async function cookieFrom(url, fields, options) {
  const answer = await ask(`${url}/dp42ik`, { ...options, form: handOffFor(fields) });
  if (answer.status !== 303) throw new Error(`the ticket was refused with ${answer.status}`);
  return answer.cookies[0].split(";")[0];
}

export function sidecarEnv(port, more = {}) {
  const own = { KEY, SERVICE_ID: "cca", ORIGIN: `http://cca.localhost:${port}`, PORTAL_URL: "https://sso.localhost" };
  const all = { ...own, LISTEN: `127.0.0.1:${port}`, SHUTDOWN_TIMEOUT: "1s", ...more };
  return Object.fromEntries(Object.entries(all).flatMap(([name, value]) => (value ? [[`DP42IK_${name}`, value]] : [])));
}

/** A service that records what reaches it, and answers with the user and the target. */
export async function recordingService(where) {
  const seen = [];
  const service = await serve(async (request, response) => {
    const { method, url, headers, rawHeaders } = request;
    const record = { method, url, headers, rawHeaders };
    seen.push(record);
    record.body = await buffer(request).catch(() => undefined);
    response.writeHead(200, { "content-type": "text/plain" }).end(`${headers["x-remote-user"]} at ${url}`);
  }, where);
  service.server.maxHeadersCount = 0;
  return { ...service, seen };
}

async function started(start) {
  const part = { logs: [], ahead: 0 };
  part.now = () => systemClock() + part.ahead;
  part.refusals = () => part.logs.filter(({ msg }) => msg === "refused").map(({ reason }) => reason);
  const running = await start(
    createLog("test", "info", { write: (line) => part.logs.push(JSON.parse(line)) }),
    part.now,
  );
  let stopping;
  part.stop = () => (stopping ??= running.stop());
  defer(part.stop);
  return Object.assign(part, { port: running.port, reload: running.reload, url: `http://127.0.0.1:${running.port}` });
}

/** Variables are given without DP42IK_. Unless one names another, the service is a recording one. */
export async function sidecarWith({ port, ...variables } = {}) {
  const service = "UPSTREAM" in variables ? undefined : await recordingService();
  const env = sidecarEnv(port ?? (await freePort()), { UPSTREAM: service?.url, ...variables });
  return Object.assign(await sidecarFrom(env), { service, seen: service?.seen });
}

export async function sidecarFrom(env) {
  const sidecar = await started((log, clock) => startSidecar(readSidecarSettings(env), log, clock));
  const cookieFor = (fields) => cookieFrom(sidecar.url, { now: sidecar.now(), ...fields });
  const get = (path, headers, options) => ask(sidecar.url, { path, headers, ...options });
  return Object.assign(sidecar, { env, origin: env.DP42IK_ORIGIN, cookieFor, get });
}

export function portalConfig(port, issuer, { oidc, service = [{}], ...more } = {}) {
  return {
    listen: `127.0.0.1:${port}`,
    origin: `http://sso.localhost:${port}`,
    cookie_secret: "a cookie secret of sufficient length",
    shutdown_timeout: 1,
    ...more,
    oidc: {
      issuer,
      client_id: "portal",
      client_secret: CLIENT_SECRET,
      allowed_email_domains: ["school.example"],
      ...oidc,
    },
    service: service.map((entry) => ({
      service_id: "cca",
      origin: "https://cca.localhost",
      ticket_key: KEY,
      ...entry,
    })),
  };
}

export function portalFrom(file) {
  const read = () => loadPortalSettings(file, {});
  return started((log, clock) => startPortal(read(), read, log, clock));
}

export async function portalWith(config) {
  const file = tempFile("portal.toml", stringify(config));
  return Object.assign(await portalFrom(file), { file, config, origin: config.origin });
}

/** oidc-provider, with one client for a portal at this origin. */
export async function realProvider(portalOrigin, { client, clients = [], accounts = DEMO_ACCOUNTS } = {}) {
  const port = await freePort();
  const registration = {
    client_id: "portal",
    client_secret: CLIENT_SECRET,
    redirect_uris: [`${portalOrigin}/auth`],
    ...client,
  };
  return serve(createProvider(`http://127.0.0.1:${port}`, [registration, ...clients], accounts), port);
}

/** A real provider, and a portal whose service cca is at `origin`. */
export async function portalFor(origin, { service, ...more } = {}) {
  const port = await freePort();
  const provider = await realProvider(`http://sso.localhost:${port}`);
  const entry = {
    origin,
    display_name: "Course Selection",
    roles: { teacher: { app_roles: ["Teacher"] } },
    ...service,
  };
  const portal = await portalWith(portalConfig(port, provider.url, { ...more, service: [entry] }));
  return Object.assign(portal, { provider });
}

/** Provider, portal, sidecar and service. */
export async function school(variables = {}, config = {}) {
  const port = await freePort();
  const portal = await portalFor(`http://cca.localhost:${port}`, config);
  return { portal, sidecar: await sidecarWith({ port, PORTAL_URL: portal.origin, ...variables }) };
}
