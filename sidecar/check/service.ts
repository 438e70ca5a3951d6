// Tries the service's side of the relay and of its own OpenID sign-in, as far as that goes with nobody signed in.
import { randomBytes } from "node:crypto";
import type { Finding } from "../../shared/findings.js";
import { newTicket, sealTicket } from "../../shared/ticket/ticket.js";
import { Upstream } from "../proxy/connections.js";
import type { OpenIdSettings } from "../settings/openid-variables.js";
import type { SidecarSettings } from "../settings/variables.js";

interface Said {
  readonly status: number;
  readonly location: string | undefined;
  readonly text: string;
}

export async function tryRelay(settings: SidecarSettings, { problems, untried }: Finding): Promise<void> {
  const { serviceId, keyId, keys, consumePath } = settings;
  const post = (key: Uint8Array, now?: number): Promise<Said | undefined> => {
    const ticket = sealTicket(newTicket({ serviceId, userId: "dp42ik-check", now }), { key, keyId });
    return ask(settings, consumePath, new URLSearchParams({ ticket }).toString());
  };
  const toWrongKey = await post(randomBytes(32));
  if (!toWrongKey) return void untried.push("the service is down");
  if ([404, 405, 503].includes(toWrongKey.status))
    return void problems.push(
      `the service answers POST ${consumePath} with ${toWrongKey.status}, so it is not set to consume tickets`,
    );
  // Only a service that has the key can answer differently. paospace words an expired ticket as it does a forged one, and
  // so gets a live one too, for a user that nobody is.
  for (const now of [0, undefined]) {
    if (JSON.stringify(await post(keys.get(keyId) as Uint8Array, now)) !== JSON.stringify(toWrongKey)) return;
  }
  problems.push(
    `the service answers our ticket just as it does one under a wrong key (${toWrongKey.status}); give it DP42IK_KEY, key ID ${keyId} and the service ID "${serviceId}"`,
  );
}

/** Says whether the service asks for the person's address. */
export async function tryOpenId(
  settings: SidecarSettings,
  { clientId, redirectPaths }: OpenIdSettings,
  { problems, untried }: Finding,
): Promise<boolean> {
  const { origin, consumePath, home } = settings;
  let url = new URL(home, origin);
  for (let hops = 0; hops < 4 && url.origin === origin && !url.searchParams.has("client_id"); hops++) {
    const said = await ask(settings, url.pathname + url.search);
    const next =
      said?.location ?? /href="([^"]*client_id=[^"]*)"/.exec(said?.text ?? "")?.[1]?.replaceAll("&amp;", "&");
    if (next === undefined) break;
    url = new URL(next, url);
  }
  const asked = url.searchParams;
  if (!asked.has("client_id")) {
    untried.push(`its client ID and redirect URI, since ${home} did not lead to a sign-in`);
    return false;
  }
  const authorize = `${origin}${consumePath}/openid/authorize`;
  if (url.origin + url.pathname !== authorize)
    problems.push(`it sends people to ${url.origin}${url.pathname}; point it at ${authorize}`);
  else if (asked.get("client_id") !== clientId)
    problems.push(`its client ID is "${asked.get("client_id")}"; make DP42IK_OPENID_CLIENT_ID agree`);
  else if (!redirectPaths.some(({ plain }) => origin + plain === asked.get("redirect_uri")))
    problems.push(`its redirect URI ${asked.get("redirect_uri")} is not in DP42IK_OPENID_REDIRECT_PATHS`);
  untried.push("whether it can fetch the keys, and has the secret if it needs one; a sign-in shows that");
  return asked.get("scope")?.split(" ").includes("email") ?? false;
}

/** Nothing if the service is down, which readyz reports. */
async function ask({ upstream, origin }: SidecarSettings, path: string, body?: string): Promise<Said | undefined> {
  const connection = upstream && new Upstream(upstream).take(true);
  const { host, protocol } = new URL(origin);
  const kind = body ? { "content-type": "application/x-www-form-urlencoded" } : { accept: "text/html" };
  const headers = { host, "x-forwarded-host": host, "x-forwarded-proto": protocol.slice(0, -1), ...kind };
  try {
    const answer = await connection?.client.request({
      method: body ? "POST" : "GET",
      path,
      headers,
      body,
      signal: AbortSignal.timeout(2000),
    });
    return (
      answer && {
        status: answer.statusCode,
        location: answer.headers.location?.toString(),
        text: await answer.body.text(),
      }
    );
  } catch {
    return undefined;
  } finally {
    connection?.destroy();
  }
}
