import { xchacha20poly1305 } from "@noble/ciphers/chacha.js";
import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { newTicket, openTicket, rolesIn, sealTicket, TicketError } from "../../../shared/ticket/ticket.js";
import { shipped } from "../../support/files.js";

const key = Buffer.alloc(32, 7);
const now = 1_800_000_000;
const options = { serviceId: "cca", keys: new Map([[0, key]]), now };
const fields = newTicket({ serviceId: "cca", userId: "s12345", now });
const good = sealTicket(fields, { key });

function codeOf(run) {
  try {
    run();
    return "accepted";
  } catch (error) {
    if (error instanceof TicketError) return error.code;
    throw error;
  }
}

/** An authentic ticket around a plaintext that sealTicket would never make. */
function resealed(change) {
  const wire = Buffer.from(good, "base64");
  const cipher = () => xchacha20poly1305(key, wire.subarray(1, 25), Buffer.from("web1cca"));
  const plain = Buffer.from(cipher().decrypt(wire.subarray(25)));
  const changed = change(plain);
  return Buffer.concat([wire.subarray(0, 25), cipher().encrypt(Buffer.isBuffer(changed) ? changed : plain)]).toString(
    "base64",
  );
}
const withUser = (bytes) => resealed((plain) => Buffer.from(bytes).copy(plain.fill(0, 73, 137), 73));

describe.each(JSON.parse(shipped("test/vectors/ticket-vectors.json")).vectors)(
  "the Go portal's ticket: $name",
  (vector) => {
    const key = Buffer.from(vector.key, "base64");
    const {
      service_id: serviceId,
      user_id: userId,
      issued_at: issuedAt,
      expires_at: expiresAt,
      key_id: keyId,
    } = vector;
    const fields = { serviceId, userId, issuedAt, expiresAt, ticketId: vector.ticket_id, authContext: vector.authctx };

    test("opens to its fields", () => {
      expect(openTicket(vector.ticket, { serviceId, keys: new Map([[keyId, key]]), now: issuedAt })).toEqual({
        ...fields,
        keyId,
      });
    });
    test("is reproduced from its nonce", () => {
      const nonce = Buffer.from(vector.ticket, "base64").subarray(1, 25);
      expect(sealTicket(fields, { key, keyId, nonce })).toBe(vector.ticket);
    });
  },
);

test("a ticket has 274 bytes, or 280 when padded, and both open", () => {
  const padded = sealTicket(fields, { key, pad: true });
  expect([good.length, Buffer.from(good, "base64").length, Buffer.from(padded, "base64").length]).toEqual([
    368, 274, 280,
  ]);
  expect(openTicket(padded, options)).toEqual(openTicket(good, options));
});

test("no two tickets share a nonce or an ID", () => {
  expect(sealTicket(fields, { key }).slice(0, 32)).not.toBe(good.slice(0, 32));
  expect(newTicket({ serviceId: "cca", userId: "a" }).ticketId).not.toBe(fields.ticketId);
});

test.each([
  ["nothing", "", {}, "ticket_malformed"],
  ["not a string", undefined, {}, "ticket_malformed"],
  ["no padding", good.replace(/=+$/, ""), {}, "ticket_malformed"],
  ["a stray character", `${good.slice(0, 9)}!${good.slice(9)}`, {}, "ticket_malformed"],
  ["too short", good.slice(4), {}, "ticket_wrong_length"],
  ["far too long", "!".repeat(5000), {}, "ticket_wrong_length"],
  ["one more byte", resealed((plain) => Buffer.concat([plain, Buffer.of(0)])), {}, "ticket_wrong_length"],
  ["another key ID", sealTicket(fields, { key, keyId: 1 }), {}, "ticket_unknown_key"],
  ["another key", sealTicket(fields, { key: Buffer.alloc(32) }), {}, "ticket_bad_seal"],
  ["another service", good, { serviceId: "library" }, "ticket_bad_seal"],
  [
    "padding that is not zero",
    resealed((plain) => Buffer.concat([plain, Buffer.of(0, 0, 0, 0, 0, 1)])),
    {},
    "ticket_bad_padding",
  ],
  ["version 2", resealed((plain) => plain.writeUInt8(2, 0)), {}, "ticket_wrong_version"],
  ["another type", resealed((plain) => plain.write("web1 Tsx", 1)), {}, "ticket_wrong_type"],
  ["another suid", resealed((plain) => plain.write("ccab", 9)), {}, "ticket_wrong_service"],
  ["no user", withUser(""), {}, "ticket_bad_user"],
  ["a user that is not UTF-8", withUser([0x73, 0xff]), {}, "ticket_bad_user"],
  ["a line end in the user", withUser("a\r\nb"), {}, "ticket_bad_user"],
  ["a zero inside the user", withUser("admin\0x"), {}, "ticket_bad_user"],
  ["a C1 control in the user", withUser("a\u0085b"), {}, "ticket_bad_user"],
  ["a space before the user", withUser(" admin"), {}, "ticket_bad_user"],
  ["a wide space after the user", withUser("admin\u3000"), {}, "ticket_bad_user"],
  ["a BOM before the user", withUser("\ufeffadmin"), {}, "ticket_bad_user"],
  ["an authctx that is not UTF-8", resealed((plain) => plain.writeUInt8(0xff, 169)), {}, "ticket_bad_field"],
  ["a life of 601 s", resealed((plain) => plain.writeBigUInt64BE(BigInt(now + 601), 145)), {}, "ticket_bad_lifetime"],
  ["a life of 600 s", resealed((plain) => plain.writeBigUInt64BE(BigInt(now + 600), 145)), {}, "accepted"],
  ["expiry before issue", resealed((plain) => plain.writeBigUInt64BE(BigInt(now - 1), 145)), {}, "ticket_bad_lifetime"],
  ["times past 2^53", resealed((plain) => plain.fill(0xff, 137, 153)), {}, "ticket_bad_lifetime"],
  ["the last second of the skew", good, { now: now + 90 }, "accepted"],
  ["a second later", good, { now: now + 91 }, "ticket_expired"],
  ["a clock that is NaN", good, { now: Number.NaN }, "ticket_expired"],
  ["the first second of the skew", good, { now: now - 30 }, "accepted"],
  ["a second earlier", good, { now: now - 31 }, "ticket_from_future"],
  ["spaces for plus signs, and a line end", `${good.replaceAll("+", " ")}\r\n`, {}, "accepted"],
])("opening: %s", (_, text, change, code) => {
  expect(codeOf(() => openTicket(text, { ...options, ...change }))).toBe(code);
});

test.each([
  ["a user of 65 bytes", { userId: `${"张".repeat(21)}ab` }, {}, "ticket_bad_user"],
  ["a lone surrogate", { userId: "a\ud800" }, {}, "ticket_bad_user"],
  ["a service of 65 bytes", { serviceId: "s".repeat(65) }, {}, "ticket_bad_field"],
  ["an authctx of 65 bytes", { authContext: "c".repeat(65) }, {}, "ticket_bad_field"],
  ["a short ticket ID", { ticketId: "abcd" }, {}, "ticket_bad_field"],
  ["a fraction of a second", { issuedAt: now + 0.5 }, {}, "ticket_bad_lifetime"],
  ["key ID 256", {}, { keyId: 256 }, "ticket_bad_field"],
  ["a short key", {}, { key: Buffer.alloc(16) }, "ticket_bad_field"],
])("sealing refuses %s", (_, change, seal, code) => {
  expect(codeOf(() => sealTicket({ ...fields, ...change }, { key, ...seal }))).toBe(code);
});

test("roles ride in authctx, and a name cannot smuggle in another", () => {
  const { authContext } = newTicket({ serviceId: "cca", userId: "a", roles: ["admin", "staff"] });
  expect(authContext).toBe("OIDC;roles=admin,staff");
  expect([authContext, "OIDC", "", "roles=admin", "OIDC;roles=a b,c"].map(rolesIn)).toEqual([
    ["admin", "staff"],
    [],
    [],
    [],
    ["c"],
  ]);
  expect(codeOf(() => newTicket({ serviceId: "cca", userId: "a", roles: ["a,admin"] }))).toBe("ticket_bad_field");
});

test("any valid ticket survives a round trip", () => {
  const id = fc
    .string({ unit: "grapheme", minLength: 1 })
    .filter((text) => text === text.trim() && Buffer.byteLength(text) <= 64);
  const input = fc.record({ serviceId: id, userId: id, now: fc.nat(2 ** 31), ttl: fc.nat(600) });
  fc.assert(
    fc.property(
      input,
      fc.uint8Array({ minLength: 32, maxLength: 32 }),
      fc.nat(255),
      fc.boolean(),
      (given, key, keyId, pad) => {
        const ticket = newTicket(given);
        const opened = openTicket(sealTicket(ticket, { key, keyId, pad }), { ...given, keys: new Map([[keyId, key]]) });
        expect(opened).toEqual({ ...ticket, keyId });
      },
    ),
  );
});

test("any changed byte is refused", () => {
  fc.assert(
    fc.property(fc.integer({ min: 1, max: 255 }), (flip) => {
      for (let at = 0; at < 274; at++) {
        const wire = Buffer.from(good, "base64");
        wire[at] ^= flip;
        expect(codeOf(() => openTicket(wire.toString("base64"), options))).toBe(
          at ? "ticket_bad_seal" : "ticket_unknown_key",
        );
      }
    }),
    { numRuns: 8 },
  );
});

test("arbitrary input throws nothing but a TicketError", () => {
  const wire = fc
    .uint8Array({ minLength: 273, maxLength: 273 })
    .map((bytes) => Buffer.of(0, ...bytes).toString("base64"));
  fc.assert(
    fc.property(fc.oneof(fc.string({ unit: "binary" }), fc.base64String(), fc.anything(), wire), (text) => {
      expect(codeOf(() => openTicket(text, options))).toMatch(/^ticket_/);
    }),
  );
  fc.assert(
    fc.property(fc.nat(232), fc.uint8Array({ maxLength: 20 }), (at, bytes) => {
      const text = resealed((plain) => Buffer.from(bytes).copy(plain, at));
      expect(codeOf(() => openTicket(text, options))).toMatch(/^(ticket_|accepted)/);
    }),
  );
});
