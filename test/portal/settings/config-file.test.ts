import fc from "fast-check";
import { parse, stringify } from "smol-toml";
import { describe, expect, test } from "vitest";
import { loadPortalSettings } from "../../../portal/settings/config-file.js";
import { settingsFromGoFlags } from "../../../portal/settings/go-flags.js";
import { SAVED_AS, shipped, tempFile, tempFolder } from "../../support/files.js";
import { KEY, keyOf, portalConfig } from "../../support/parts.js";
import { problemsOf } from "../../support/problems.js";

const ISSUER = "https://login.partner.microsoftonline.cn/0b7c9d1e/v2.0";
const toml = (change) => stringify(portalConfig(8080, ISSUER, change));

const problemsIn = (text) => problemsOf(() => loadPortalSettings("portal.toml", {}, text));

test("every problem is reported at once, by file and key, and no value is repeated", () => {
  const text = toml({
    origin: "http://sso.example.org",
    cookie_secret: "short-secret",
    oidc: { client_id: undefined, client_secert: "misplaced-secret" },
    service: [{ ticket_key: "bad-secret", key_id: 256 }],
  });
  expect(problemsIn(text)).toEqual([
    expect.stringMatching(/^portal.toml: origin must start with https:/),
    expect.stringMatching(/^portal.toml: cookie_secret must be 32 or more/),
    expect.stringMatching(/^portal.toml: oidc.client_id is missing; set it to/),
    "portal.toml: service[1].key_id must be a whole number from 0 to 255",
    expect.stringMatching(/^portal.toml: service\[1\].ticket_key must be base64 of 32 bytes.*keygen/),
    "portal.toml: oidc.client_secert is not a known setting; the nearest is client_secret",
  ]);
  expect(problemsIn(text).join()).not.toContain("-secret");
});

const service = (entry) => ({ service: [entry] });
const oidc = (table) => ({ oidc: table });

test.each([
  [{ version: 2 }, "version must be 1"],
  [{ listen: "8080" }, "listen must be HOST:PORT"],
  [{ origin: "https://sso.example.org/portal" }, "with no path"],
  [{ origin: "http://127.0.0.1.example.org" }, "must start with https://"],
  [{ origin: "http://notlocalhost" }, "must start with https://"],
  [{ accent_color: "red}body{display:none" }, "must be a colour"],
  [{ tls_cert_file: "cert.pem" }, "go together"],
  [{ cookie_secret_env: "X" }, "cookie_secret and cookie_secret_env are both set"],
  [{ cookie_secret: undefined, cookie_secret_env: "UNSET" }, "names a variable that is not set"],
  [{ cookie_secret: undefined, cookie_secret_file: "absent" }, "names a file that does not exist"],
  [{ cookie_secret: undefined, cookie_secret_file: "/dev/zero" }, "larger than 4 MiB"],
  [oidc({ issuer: "http://login.example.org" }), "issuer must start with https://"],
  [oidc({ issuer: "https://login.microsoftonline.com/common/v2.0" }), "stands for every tenant"],
  [oidc({ issuer: "https://login.partner.microsoftonline.cn/organizations/v2.0" }), "stands for every tenant"],
  [oidc({ issuer: `${ISSUER}/.well-known/openid-configuration` }), "must end before /.well-known/"],
  [oidc({ client_secret: undefined }), "client_secret is missing"],
  [oidc({ allowed_email_domains: undefined }), "allowed_email_domains is missing"],
  [oidc({ allowed_email_domains: [] }), "is empty"],
  [oidc({ allowed_email_domains: "a.example" }), "must be a list in brackets"],
  [oidc({ allowed_email_domains: ["*.example"] }), "item 1 must be a domain"],
  [oidc({ allowed_email_domains: ["a.example", "b.example"] }), "would be the same user"],
  [oidc({ scopes: ["email"] }), 'must include "openid"'],
  [oidc({ scopes: ["openid"], user_id: "claim:oid" }), 'must include "profile"'],
  [oidc({ jwks_uri: `${ISSUER}/keys` }), "authorization_endpoint is missing"],
  [service({ origin: "https://a;script-src" }), "must be a whole URL"],
  [service({ ticket_ttl: 601 }), "ticket_ttl must be a duration"],
  [service({ service_id: "s".repeat(65) }), "longer than 64 bytes"],
  [service({ allow: {} }), "allow names nobody"],
  [service({ allow: "" }), "allow must be a table"],
  [service({ allow: { user: ["a"] } }), "allow.user is not a known setting; the nearest is users"],
  [service({ allow: { domains: ["other.example"] } }), "not in oidc.allowed_email_domains"],
  [service({ roles: { "a,b": { users: ["a"] } } }), "is not a role name"],
  [
    service({ roles: { ["a".repeat(27)]: { users: ["a"] }, ["b".repeat(26)]: { users: ["a"] } } }),
    "would need 65 bytes",
  ],
  [{ service: [{}, { ticket_key: keyOf(2) }] }, "service[2].service_id is an earlier service's"],
  [{ service: [{}, { service_id: "b" }] }, "service[2].ticket_key is an earlier service's"],
])("%j is refused", (change, message) => {
  expect(problemsIn(toml(change)).join("\n")).toContain(message);
});

test("bad TOML is placed by line, without quoting it", () => {
  expect(problemsIn('origin = "x"\ncookie_secret = “top-secret”')).toEqual([
    expect.stringMatching(/line 2.*typographic quotes/),
  ]);
  expect(problemsIn("cookie_secret = top-secret").join()).not.toContain("top-secret");
  expect(problemsIn(toml().replace("[[service]]", "[service]"))).toEqual([expect.stringContaining("double brackets")]);
});

test.each(Object.entries(SAVED_AS))("a config and a secret saved with %s load as clean ones do", (_, save) => {
  const folder = tempFolder();
  const text = toml({
    site_name: "学校",
    cookie_secret: undefined,
    cookie_secret_env: "S",
    ...service({ display_name: "选课系统", ticket_key: undefined, ticket_key_file: "key" }),
  });
  const load = (form) => {
    tempFile("key", form(`${KEY}\n`), folder);
    return loadPortalSettings(tempFile("portal.toml", form(text), folder), { S: `${keyOf(3)}\n` });
  };
  expect(load(save)).toEqual(load(String));
  expect(load(save).services.get("cca")).toMatchObject({ displayName: "选课系统", key: new Uint8Array(32).fill(1) });
});

test("a config saved as GBK is refused, with the cause", () => {
  const file = tempFile("portal.toml", Buffer.from(toml({ site_name: "\xd1\xa1\xbf\xce" }), "latin1"));
  expect(problemsOf(() => loadPortalSettings(file, {}))).toEqual([expect.stringMatching(/GBK.*save it as UTF-8/)]);
});

test("any value under any key gives settings or a report, never a crash", () => {
  const config = () => parse(shipped("test/vectors/v1/portal.toml"));
  const tables = (root) => [root, root.oidc, root.service[0], root.service[0].allow, root.service[0].roles];
  const value = fc.oneof(
    fc.string(),
    fc.integer(),
    fc.boolean(),
    fc.array(fc.string()),
    fc.constantFrom(undefined, {}, [{}], [[]], new Date(0)),
  );
  fc.assert(
    fc.property(fc.nat(4), fc.nat(), value, (table, key, given) => {
      const root = config();
      const target = tables(root)[table];
      target[Object.keys(target)[key % Object.keys(target).length]] = given;
      expect(problemsIn(stringify(root))).toBeInstanceOf(Array);
    }),
    { numRuns: 2000 },
  );
});

describe("the Go portal's flags", () => {
  const flags = {
    listen: ":8080",
    "oidc-issuer": ISSUER,
    "oidc-client-id": "portal",
    "oidc-auth-endpoint": `${ISSUER}/authorize`,
    "oidc-jwks-url": `${ISSUER}/keys`,
    "oidc-redirect-url": "https://sso.example.org/sso/auth",
    "allowed-email-domain": "School.Example",
    "service-id": "cca",
    "service-origin": "https://cca.example.org:8192/",
    "service-consume-path": "/dp42ik",
    "service-key-id": "3",
    "service-key-b64": KEY,
    "service-display-name": "CCA",
    "service-ttl": "60s",
  };

  test("give the id_token flow, and a cookie secret that follows from the key", () => {
    const settings = settingsFromGoFlags(flags);
    expect(settings).toMatchObject({
      baseUrl: "https://sso.example.org/sso",
      redirectUri: "https://sso.example.org/sso/auth",
      serving: { listen: { host: undefined, port: 8080 } },
      oidc: { flow: "id_token", prompt: "login", scopes: ["openid", "email"], allowedDomains: ["school.example"] },
    });
    expect(settings.services.get("cca")).toMatchObject({ origin: "https://cca.example.org:8192", keyId: 3 });
    expect(settingsFromGoFlags(flags).cookieSecret).toBe(settings.cookieSecret);
    expect([KEY, settingsFromGoFlags({ ...flags, "service-key-b64": keyOf(2) }).cookieSecret]).not.toContain(
      settings.cookieSecret,
    );
  });

  test.each([
    ["1m0s", 60],
    ["1.5m", 90],
    ["90000ms", 90],
    ["0h2m3s", 123],
  ])("-service-ttl %s is %i s", (ttl, seconds) => {
    expect(settingsFromGoFlags({ ...flags, "service-ttl": ttl }).services.get("cca").ticketTtl).toBe(seconds);
  });

  test.each(["60", "0s", "-5s", "11m", "1d", "1m x"])("-service-ttl %s is refused by name", (ttl) => {
    expect(problemsOf(() => settingsFromGoFlags({ ...flags, "service-ttl": ttl }))).toEqual([
      expect.stringMatching(/^-service-ttl must/),
    ]);
  });

  test("missing ones are named as flags", () => {
    const problems = problemsOf(() => settingsFromGoFlags({ listen: ":1" }));
    expect(problems.filter((problem) => !/^-[a-z0-9-]+ .*missing/.test(problem))).toEqual([]);
    expect(problems).toHaveLength(8);
  });
});
