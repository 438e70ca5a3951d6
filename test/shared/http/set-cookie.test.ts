import fc from "fast-check";
import { expect, test } from "vitest";
import { asSetFrom, readSetCookie } from "../../../shared/http/set-cookie.js";

test.each([
  ["a=1", "/dp42ik", "a=1; Path=/"],
  ["a=1; HttpOnly", "/sso/in", "a=1; HttpOnly; Path=/sso"],
  ["a=1; path = /x ", "/dp42ik", "a=1; path = /x "],
  ["a=1; Path=", "/dp42ik", "a=1; Path=; Path=/"],
  ["a=1; Path=/x; Path=x", "/dp42ik", "a=1; Path=/x; Path=x; Path=/"],
  ["Path=/x", "/dp42ik", "Path=/x; Path=/"],
  ["__Host-a=1; Secure", "/dp42ik", "__Host-a=1; Secure"],
])("%j from %s is handed on as %j", (line, from, expected) => {
  expect(asSetFrom(line, from)).toBe(expected);
});

test.each([
  [" a = b c\t; Max-Age=5; Secure", { name: "a", pair: "a=b c", lifetime: "; Max-Age=5" }],
  ['a="=\xa0"\xa0; DOMAIN=.School.Example', { pair: 'a="=\xa0"\xa0', domain: "school.example" }],
  ["bare", { name: "", pair: "bare" }],
  ["=bare", { name: "", pair: "bare" }],
])("%j is read as a browser reads it", (line, expected) => {
  expect(readSetCookie(line, "/")).toMatchObject(expected);
});

test("any line, handed on from anywhere, is the same cookie as from where it came", () => {
  const line = fc.string({ unit: fc.constantFrom(..."a=; /\t", "Path", "path=/b", "Max-Age=1") });
  fc.assert(
    fc.property(line, fc.constantFrom("/a", "/a/b", "/a/b/"), (text, from) => {
      expect(readSetCookie(asSetFrom(text, from), "/else/where")).toEqual(readSetCookie(text, from));
    }),
  );
});
