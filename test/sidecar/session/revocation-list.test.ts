import fc from "fast-check";
import { expect, test } from "vitest";
import { RevocationList, revocationOfSession, revocationOfUser } from "../../../sidecar/session/revocation-list.js";

const session = (user, issuedAt, ticketId = `${user}-${issuedAt}`) => ({
  user,
  ticketId,
  issuedAt,
  signedUntil: issuedAt + 100,
});

test("a revocation ends a user's sessions up to its time, in any letter case", () => {
  const ended = new RevocationList("cca");
  ended.add(revocationOfUser("S1", 50));
  expect(
    [session("s1", 50), session("S1", 3), session("s1", 51), session("s2", 3)].map((one) => ended.has(one)),
  ).toEqual([true, true, false, false]);
});

test("another service's endings are not kept", () => {
  const ended = new RevocationList("cca");
  ended.add({ ...revocationOfUser("s1", 50), serviceId: "library" });
  expect([ended.size, ended.has(session("s1", 1))]).toEqual([0, false]);
});

test("an entry outlives its session and any re-post of its ticket, and then goes", () => {
  const ended = new RevocationList("cca");
  ended.add(revocationOfSession(session("s1", 0), "cca"));
  ended.forgetExpired(100 + 600 + 2 * 600);
  expect(ended.size).toBe(1);
  ended.forgetExpired(4000);
  expect(ended.size).toBe(0);
});

test("one user signing out without end fills nothing and signs out nobody else", () => {
  const ended = new RevocationList("cca", 64, 100);
  for (let time = 10; time < 5000; time++) ended.add(revocationOfSession(session("pest", time), "cca"));
  expect(ended.size).toBeLessThanOrEqual(64);
  expect([session("pest", 10), session("pest", 5000), session("s1", 1)].map((one) => ended.has(one))).toEqual([
    true,
    false,
    false,
  ]);
});

test("however full it gets, it stays bounded and revives nothing", () => {
  const step = fc.record({
    user: fc.constantFrom(..."abcdef"),
    time: fc.nat(60),
    everywhere: fc.nat(5),
    now: fc.nat(3750),
  });
  fc.assert(
    fc.property(fc.array(step, { maxLength: 120, size: "max" }), fc.integer({ min: 4, max: 40 }), (steps, total) => {
      const ended = new RevocationList("cca", 6, total);
      const over = [];
      let clock = 0;
      for (const [index, { user, time, everywhere, now }] of steps.entries()) {
        const one = session(user, time, `t${index}`);
        ended.add(everywhere === 0 ? revocationOfUser(user, time) : revocationOfSession(one, "cca"));
        over.push(one);
        clock = Math.max(clock, now);
        ended.forgetExpired(clock);
        expect(ended.size).toBeLessThanOrEqual(total);
      }
      expect(over.filter((one) => one.signedUntil + 3600 > clock && !ended.has(one))).toEqual([]);
      expect(ended.all()).toHaveLength(ended.size);
    }),
  );
});
