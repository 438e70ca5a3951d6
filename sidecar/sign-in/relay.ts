// Hands an accepted ticket on to a service that consumes tickets itself.
import { OWN_COOKIE } from "../../shared/http/cookies.js";
import type { Request } from "../../shared/http/request.js";
import { asSetFrom } from "../../shared/http/set-cookie.js";
import { Refusal } from "../../shared/pages/refusal.js";
import { serviceFailure } from "../gate/turn-away.js";
import type { Service } from "../proxy/reverse-proxy.js";
import type { Session } from "../session/cookie.js";
import type { Sidecar } from "../sidecar.js";

const PASSED_ON = ["cookie", "user-agent", "accept-language"] as const;

/** Gives the service's Set-Cookie values, or throws a Refusal. */
export async function relayTicket(
  sidecar: Sidecar,
  { upstream }: Service,
  request: Request,
  session: Session,
  ticket: string,
): Promise<string[]> {
  const { consumePath: path, portalUrl } = sidecar.settings;
  const person = { account: session.user, ticketId: session.ticketId };
  const rawHeaders = PASSED_ON.flatMap((name) => (request.headers[name] ? [name, request.headers[name]] : []));
  rawHeaders.push("Content-Type", "application/x-www-form-urlencoded");
  const sorted = sidecar.separation?.sort(request, session);
  const headers = sidecar.requestHeaders.forService(
    { rawHeaders, headers: {} },
    sidecar.forwardedFor(request),
    session,
    sorted?.withheld,
  );

  const connection = upstream.take(true);
  const body = new URLSearchParams({ ticket }).toString();
  const answer = await connection.client.request({ method: "POST", path, headers, body }).catch((error: unknown) => {
    connection.destroy();
    throw serviceFailure(error).orElse(person);
  });
  answer.body.on("error", () => {}).destroy();
  connection.destroy();

  const { statusCode } = answer;
  const cookies = [answer.headers["set-cookie"] ?? []].flat().filter((cookie) => !OWN_COOKIE.test(cookie));
  if (statusCode === 401 || statusCode === 403) {
    const detail = `the service answered ${statusCode}: it does not know the user, or has another key`;
    throw new Refusal("account_unknown", "relay_refused", detail, { ...person, link: `${portalUrl}/logout` });
  }
  if (statusCode >= 400 || cookies.length === 0) {
    const detail = `the service answered POST ${path} with ${statusCode} and no session; does it consume tickets?`;
    throw new Refusal("service_down", "relay_failed", detail, person);
  }
  const marks = (sorted && sidecar.separation?.marksFor(request, sorted, cookies, path)) ?? [];
  return [...cookies.map((line) => asSetFrom(line, path)), ...marks];
}
