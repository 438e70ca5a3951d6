import { expect, test } from "vitest";
import { sidecarWith, ticketFor } from "../../support/parts.js";
import { openSocket, streamingService } from "../../support/sockets.js";
import { Visitor } from "../../support/visitor.js";

const IDLE = { SESSION_IDLE: "10m", SESSION_TTL: "1h" };

async function signedIn(sidecar) {
  const visitor = new Visitor();
  await visitor.ask(`${sidecar.url}/dp42ik`, { form: { ticket: ticketFor() } });
  const at = async (minutes, replica = sidecar) =>
    (await visitor.ask(Object.assign(replica, { ahead: minutes * 60 }).url)).status;
  return { visitor, at };
}

test("a session in use goes on until its time to live, at replicas that have never seen it", async () => {
  const { at } = await signedIn(await sidecarWith(IDLE));
  const statuses = [];
  for (const minutes of [9, 18, 27, 36, 45, 54, 61]) statuses.push(await at(minutes, await sidecarWith(IDLE)));
  expect(statuses).toEqual([200, 200, 200, 200, 200, 200, 401]);
});

test("one left alone ends and stays ended, and another session's stamp does not revive it", async () => {
  const sidecar = await sidecarWith(IDLE);
  const [left, busy] = [await signedIn(sidecar), await signedIn(sidecar)];
  expect([
    await left.at(5),
    await busy.at(9),
    await busy.at(16),
    await left.at(16),
    await left.at(16, await sidecarWith(IDLE)),
  ]).toEqual([200, 200, 200, 401, 401]);
  left.visitor.jar(sidecar.url).set("dp42ik_used_cca", busy.visitor.jar(sidecar.url).get("dp42ik_used_cca"));
  expect(await left.at(16)).toBe(401);
});

test("a stamp is sent now and then, not with every answer", async () => {
  const { visitor, at } = await signedIn(await sidecarWith(IDLE));
  for (const minutes of [0, 0, 2, 2, 2]) await at(minutes);
  expect(visitor.history.slice(1).map(({ cookies }) => cookies.length)).toEqual([0, 0, 1, 0, 0]);
});

test("an open WebSocket is not use, and closes with the session", async () => {
  const sidecar = await sidecarWith({ ...IDLE, UPSTREAM: (await streamingService()).url });
  const socket = await openSocket(sidecar.url, { cookie: await sidecar.cookieFor() });
  sidecar.ahead = 660;
  await socket.closed;
  expect(sidecar.logs.at(-1)).toMatchObject({ msg: "connection closed", reason: "session_expired" });
});
