import { posix } from "node:path";
import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { decide } from "../../../sidecar/gate/decide.js";
import { rulePath } from "../../../sidecar/gate/rules.js";

const rule = (path, access, methods) => ({ path: rulePath(path), access, methods });
const STAFF = { users: ["s9"], roles: ["staff"] };
const policy = {
  deniedUsers: new Set(["banned"]),
  socketOrigins: ["https://cca.localhost"],
  rules: [
    rule("/public/", "public"),
    rule("/public/drafts/", "signed_in"),
    rule("/robots.txt", "public"),
    rule("/公开/", "public"),
    rule("/admin/", STAFF),
    rule("/admin/help/", "signed_in"),
    rule("/files/marks.php", STAFF),
    rule("/wiki/", STAFF),
    rule("/wiki/", "public", ["GET", "HEAD"]),
    rule("/notes/", STAFF, ["DELETE"]),
  ],
};
const PEOPLE = [undefined, { user: "s1", roles: [] }, { user: "t1", roles: ["x", "staff"] }];

/** The least that gets in. */
function whoMay(target, method = "GET", headers = {}) {
  const index = PEOPLE.findIndex((session) => decide(policy, { method, target, headers, session }).startsWith("allow"));
  return ["anyone", "pupil", "staff"][index];
}

describe.each([
  [
    "anyone",
    [
      "/public/",
      "/public/a/b.css?v=1",
      "/public/..notes",
      "/public/100%25.png",
      "/public/a%20b",
      "/robots.txt",
      "/%e5%85%ac%E5%BC%80/x",
      "/wiki/x",
    ],
  ],
  [
    "pupil",
    [
      "/",
      "/public",
      "/publicity",
      "/Public/x",
      "/%70ublic/x",
      "/x?/public/",
      "/robots.txt/x",
      "/robots.txt.bak",
      "/public/a;b",
      "/public/a%2fb",
    ],
  ],
  [
    "pupil",
    [
      "/public/drafts/x",
      "/public/DRAFTS/x",
      "/public//drafts",
      "/administrator",
      "/admin/help/x",
      "/caf%E9",
      "/a//b",
      "/api/a%2Fb",
      "/x?/admin/",
    ],
  ],
  [
    "staff",
    [
      "/admin",
      "/admin/",
      "/admin?x=/public/",
      "/ADMIN/x",
      "/%61dmin/",
      "/%2561dmin/",
      "//admin/",
      "/admin//x",
      "/admin;a/x",
      "/;a/admin/",
      "/./admin/",
    ],
  ],
  [
    "staff",
    [
      "/admin./",
      "/admin%20/",
      "/admin%2fx",
      "/admin\\x",
      "/admin#x",
      "/admin%3fx",
      "/admin%00",
      "/ad%09min/",
      "/ad%ffmin/",
      "/adm%C4%B1n/",
    ],
  ],
  [
    "staff",
    [
      "/public/../admin/",
      "/public/..;/admin",
      "/public/%2e%2e/admin",
      "/public/%c0%ae%c0%ae/admin",
      "/public/%u002e%u002e/admin",
      "/public/..%20/admin",
    ],
  ],
  [
    "staff",
    [
      "/public/%EF%BC%8E%EF%BC%8E/admin",
      "//host/admin/",
      "/\\host/admin/",
      "/%61dmin/HELP/x",
      "/admin/help/../x",
      "/admin/help",
      "/%25252525x",
    ],
  ],
  ["staff", ["/files/marks.php", "/files/marks.php/x", "/files/Marks.PHP::$DATA", "/files;a%2fb/marks.php", undefined]],
])("%s", (who, targets) => {
  test.each(targets.map((target) => [target]))("%s", (target) => expect(whoMay(target)).toBe(who));
});

test.each([
  ["POST", "/wiki/x", {}, "staff"],
  ["POST", "/notes/1", {}, "pupil"],
  ["DELETE", "/notes/1", {}, "staff"],
  ["POST", "/notes/1", { "x-http-method-override": "delete" }, "staff"],
  ["POST", "/notes/1", { "x-method-override": "PUT, DELETE" }, "staff"],
  ["GET", "/wiki/x", { "x-http-method": "PUT" }, "staff"],
  ["MOVE", "/mine/a", { destination: "https://cca.localhost/mine/b" }, "pupil"],
  ["MOVE", "/mine/a", { destination: "https://cca.localhost/admin/b" }, "staff"],
  ["COPY", "/mine/a", { destination: "../admin/b" }, "staff"],
])("%s %s with %j needs %s", (method, target, headers, who) => {
  expect(whoMay(target, method, headers)).toBe(who);
});

test("users are matched in any letter case, and one who is shut out is nobody on a public path", () => {
  const verdict = (user, target) =>
    decide(policy, { method: "GET", target, headers: {}, session: { user, roles: [] } });
  expect([verdict("S9", "/admin/"), verdict("Banned", "/"), verdict("banned", "/public/")]).toEqual([
    "allow",
    "user_denied",
    "allow_unnamed",
  ]);
});

// Each step is something that some real server does to a path. A server is any sequence of them.
const bytes = (path) => Buffer.from(path, "latin1");
const STEPS = [
  (path) => path.replace(/%([\da-f]{2})/gi, (_, hex) => String.fromCharCode(Number.parseInt(hex, 16))),
  (path) => path.replace(/%u00([\da-f]{2})/gi, (_, hex) => String.fromCharCode(Number.parseInt(hex, 16))),
  (path) => path.replaceAll("\xc0\xae", ".").replaceAll("\xc0\xaf", "/"),
  (path) => Buffer.from(bytes(path).toString().replaceAll("\ufffd", "").normalize("NFKC")).toString("latin1"),
  (path) => path.replaceAll("\\", "/"),
  (path) => path.replace(/;[^/]*/g, ""),
  (path) => path.split(/[?#\0]/)[0],
  (path) => path.replace(/[\t\r\n\0]/g, ""),
  (path) => path.replace(/\/+/g, "/"),
  (path) => path.replace(/^\/\/[^/]+/, ""),
  (path) => path.replace(/(?<=[^/. ])[. ]+(?=\/|$)| +(?=\/|$)/g, ""),
  (path) => path.toLowerCase(),
  (path) => posix.normalize(path),
];
const WORDS = [
  "public",
  "admin",
  "ADMIN",
  "%61dmin",
  "drafts",
  "Drafts",
  "help",
  "HELP",
  "x",
  "files",
  "marks.php",
  "",
];
const DOTS = [
  "..",
  ".",
  "%2e%2e",
  ".%2E",
  "%252e%252e",
  "%c0%ae%c0%ae",
  "%u002e.",
  "%EF%BC%8E%EF%BC%8E",
  "%E2%80%A5",
  ".%09.",
  ".%00.",
  ".%ff.",
];
const TAILS = ["", "", "", "", "", ";", ";a", "%3b", "%20", ".", "%00", "#", "%3f", "%09", "%ff"];
const SLASHES = ["/", "/", "/", "/", "/", "/", "//", "\\", "%2f", "%5C", "%252f", "%c0%af", "%EF%BC%8F"];
const from = (list) => fc.constantFrom(...list);
const segment = fc.tuple(
  fc.oneof({ arbitrary: from(WORDS), weight: 4 }, { arbitrary: from(DOTS), weight: 1 }),
  from(TAILS),
  from(SLASHES),
);
const spelling = fc
  .tuple(from(["/", "/public/", "/admin/help/"]), fc.array(segment, { maxLength: 4 }))
  .map(([start, parts]) => start + parts.flat().join(""));
const servers = fc.array(fc.array(from(STEPS), { maxLength: 8 }), { minLength: 8, maxLength: 8 });
const under = (path, folder) => `${path}/`.startsWith(folder);
const readings = (target, some) =>
  [...some, STEPS, [...STEPS, ...STEPS]].map((steps) => steps.reduce((path, step) => step(path), target));

test("no spelling of a private path counts as public", () => {
  let open = 0;
  fc.assert(
    fc.property(spelling, servers, (target, some) => {
      if (whoMay(target) !== "anyone") return;
      open++;
      expect(
        readings(target, some).filter((path) => !under(path, "/public/") || under(path, "/public/drafts/")),
      ).toEqual([]);
    }),
    { numRuns: 10_000 },
  );
  expect(open).toBeGreaterThan(500);
});

test("no spelling slips past a restriction", () => {
  let restricted = 0;
  const forStaff = (path) =>
    (under(path, "/admin/") && !under(path, "/admin/help/")) || under(path, "/files/marks.php/");
  fc.assert(
    fc.property(spelling, servers, (target, some) => {
      if (!readings(target, some).some(forStaff)) return;
      restricted++;
      expect(whoMay(target)).toBe("staff");
    }),
    { numRuns: 10_000 },
  );
  expect(restricted).toBeGreaterThan(300);
});
