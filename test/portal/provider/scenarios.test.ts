// Every way that a provider can misbehave, and what Entra ID does, in both flows.
import { createHash, X509Certificate } from "node:crypto";
import { jwtVerify } from "jose";
import { describe, expect, test } from "vitest";
import { openTicket } from "../../../shared/ticket/ticket.js";
import { bentProvider, signingKey } from "../../support/bent-provider.js";
import { makeCertificate } from "../../support/files.js";
import { describeWith } from "../../support/needs.js";
import { freePort } from "../../support/net.js";
import { CLIENT_SECRET, KEY, portalConfig, portalWith } from "../../support/parts.js";
import { ask, formIn, headingOf, linksIn, Visitor } from "../../support/visitor.js";

const OTHER_KEY = signingKey("second");
const GROUP = "0b7c9d1e-2f3a-4b5c-8d6e-7f8091a2b3c4";
const OVERAGE = { _claim_names: { groups: "src1" } };
const TWO_DOMAINS = { allowed_email_domains: ["school.example", "staff.example"] };
const base64url = (value) => Buffer.from(JSON.stringify(value)).toString("base64url");

async function setUp({ oidc, service, ...bend }, flow = "code") {
  const provider = await bentProvider(bend);
  const config = portalConfig(await freePort(), provider.issuer, {
    oidc: { flow, ...oidc },
    service: [{ ...service }],
  });
  const portal = await portalWith(config);
  const outcome = async () => {
    const page = await new Visitor().reachHandOff(`${portal.origin}/login?svc=cca`);
    const { ticket } = formIn(page).fields;
    if (ticket) {
      const keys = new Map([[0, Buffer.from(KEY, "base64")]]);
      const { userId, authContext } = openTicket(ticket, { serviceId: "cca", keys, now: portal.now() });
      return `${userId} ${authContext}`;
    }
    expect(linksIn(page)).toHaveLength(1);
    return `${page.status} ${portal.refusals().at(-1)}`;
  };
  return { provider, portal, outcome };
}

const INVALID = "400 provider_answer_invalid";
const email = (address, more) => ({ claims: { email: address }, ...more });

const IN_BOTH_FLOWS = [
  ["an honest provider", {}, "s12345 OIDC"],
  ["another issuer", { claims: { iss: "https://other.localhost" } }, INVALID],
  ["another audience", { claims: { aud: "someone-else" } }, INVALID],
  ["a second audience as the authorized party", { claims: { aud: ["portal", "other"], azp: "other" } }, INVALID],
  ["another nonce", { claims: { nonce: "replayed" } }, INVALID],
  ["no nonce", { claims: { nonce: undefined } }, INVALID],
  ["an expired token", { claims: { exp: 1_000_000_000 } }, INVALID],
  ["a token not yet valid", { claims: { nbf: 4_000_000_000 } }, INVALID],
  ["no subject", { claims: { sub: undefined } }, INVALID],
  ["a signature by another key", { key: OTHER_KEY.privateKey }, INVALID],
  ["a key that is not published", { key: OTHER_KEY.privateKey, kid: "second" }, INVALID],
  ["alg none", { alter: (jwt) => `${base64url({ alg: "none" })}.${jwt.split(".")[1]}.` }, INVALID],
  [
    "alg none, which the metadata allows",
    {
      metadata: { id_token_signing_alg_values_supported: ["none"] },
      alter: (jwt) => `${base64url({ alg: "none" })}.${jwt.split(".")[1]}.`,
    },
    INVALID,
  ],
  ["an HMAC under the client secret", { alg: "HS256", key: Buffer.from(CLIENT_SECRET) }, INVALID],
  ["something that is not a token", { alter: () => "not.a.token" }, INVALID],
  ["no token", { alter: () => undefined }, INVALID],
  ["another state", { returns: (fields) => ({ ...fields, state: "x".repeat(31) }) }, "400 sign_in_unknown"],
  ["no state", { returns: ({ state: _, ...fields }) => fields }, "400 sign_in_unknown"],
  [
    "a return that names another issuer",
    { returns: (fields) => ({ ...fields, iss: "https://other.localhost" }) },
    INVALID,
  ],
  [
    "an error",
    { returns: ({ state }) => ({ state, error: "access_denied", error_description: "AADSTS50105" }) },
    "400 provider_error",
  ],
  ["metadata with another issuer", { metadata: { issuer: "https://other.localhost" } }, "503 provider_down"],
  [
    "metadata with Entra's template",
    { metadata: { issuer: "https://login.localhost/{tenantid}/v2.0" } },
    "503 provider_down",
  ],
  [
    "metadata with an endpoint in the clear",
    { metadata: { authorization_endpoint: "http://login.invalid/" } },
    "503 provider_down",
  ],
  ["no metadata", { answers: { "openid-configuration": [404, {}] } }, "503 provider_down"],
  ["no keys", { answers: { keys: [200, "none"] } }, "503 provider_down"],
];

const AT_THE_TOKEN_ENDPOINT = [
  ["a failure", { answers: { token: [500, {}] } }, "503 provider_down"],
  ["throttling", { answers: { token: [429, {}] } }, "503 provider_down"],
  ["nonsense", { answers: { token: [200, null] } }, INVALID],
  ["a refused code", { answers: { token: [400, { error: "invalid_grant" }] } }, "400 code_refused"],
  [
    "a wrong secret",
    { answers: { token: [401, { error: "invalid_client", error_description: `AADSTS7000215: ${CLIENT_SECRET}` }] } },
    "503 client_refused",
  ],
  [
    "an expired secret",
    { answers: { token: [401, { error: "invalid_client", error_description: "AADSTS7000222: keys are expired" }] } },
    "503 client_secret_expired",
  ],
];

const WHO = [
  ["capitals and spaces", email(" S12345@School.Example\n"), "s12345 OIDC"],
  ["a Kelvin sign, which is not a k", email("\u212aim@school.example"), "\u212aim OIDC"],
  ["a no-break space", email("\u00a0kim@school.example"), "403 user_id_invalid"],
  ["a name of 65 bytes", email(`${"a".repeat(65)}@school.example`), "403 user_id_invalid"],
  ["no email", email(undefined), "403 email_missing"],
  ["an email that is a list", email(["a@school.example"]), "403 email_missing"],
  ["two at signs", email("a@evil.example@school.example"), "403 email_invalid"],
  ["another domain", email("a@evil.example"), "403 domain_refused"],
  ["a subdomain", email("a@x.school.example"), "403 domain_refused"],
  ["a domain that only ends alike", email("a@evilschool.example"), "403 domain_refused"],
  ["email_verified false", { claims: { email_verified: false } }, "403 email_unverified"],
  ['email_verified "false"', { claims: { email_verified: "false" } }, "403 email_unverified"],
  ["xms_edov false", { claims: { xms_edov: false } }, "403 email_unverified"],
  ['xms_edov "0"', { claims: { xms_edov: "0" } }, "403 email_unverified"],
  ["xms_edov true", { claims: { xms_edov: true } }, "s12345 OIDC"],
  ["a guest by acct", { claims: { tid: "ours", acct: 1 } }, "403 guest"],
  ["a guest by idp", { claims: { tid: "ours", idp: "https://sts.localhost/theirs/" } }, "403 guest"],
  ["a guest by upn", { claims: { upn: "a_b#EXT#@school.example" } }, "403 guest"],
  ["a member", { claims: { tid: "ours", acct: 0, idp: "https://sts.localhost/ours/" } }, "s12345 OIDC"],
  ["an allowed guest", { claims: { acct: 1 }, oidc: { allow_guests: true } }, "s12345 OIDC"],
  [
    "the whole address",
    email("Kim@Staff.Example", { oidc: { ...TWO_DOMAINS, user_id: "email" } }),
    "kim@staff.example OIDC",
  ],
  [
    "a shared namespace",
    email("kim@staff.example", { oidc: { ...TWO_DOMAINS, domains_share_namespace: true } }),
    "kim OIDC",
  ],
  [
    "oid",
    { claims: { oid: GROUP, email: undefined }, oidc: { user_id: "claim:oid", allowed_email_domains: undefined } },
    `${GROUP} OIDC`,
  ],
  [
    "oid from a refused domain",
    { claims: { oid: GROUP, email: "a@evil.example" }, oidc: { user_id: "claim:oid" } },
    "403 domain_refused",
  ],
  ["no oid", { oidc: { user_id: "claim:oid" } }, "403 claim_missing"],
  [
    "preferred_username for a missing email",
    {
      claims: { email: undefined, preferred_username: "kim@school.example" },
      oidc: { email_claim: "preferred_username" },
    },
    "kim OIDC",
  ],
];

const allow = (grant, claims, oidc) => ({ service: { allow: grant }, claims, oidc });
const ROLES = { roles: { admin: { app_roles: ["Admin"] }, staff: { groups: [GROUP] }, me: { users: ["s12345"] } } };

const WHERE = [
  ["an allowed user", allow({ users: ["S12345"] }), "s12345 OIDC"],
  ["another user", allow({ users: ["s1234"] }), "403 not_allowed"],
  ["an empty list", allow({ users: [] }), "403 not_allowed"],
  ["an allowed domain", allow({ domains: ["school.example"] }), "s12345 OIDC"],
  [
    "the other domain",
    allow({ domains: ["staff.example"] }, {}, { ...TWO_DOMAINS, user_id: "email" }),
    "403 not_allowed",
  ],
  [
    "an unverified domain",
    allow(
      { domains: ["school.example"] },
      { xms_edov: false },
      { user_id: "claim:sub", allowed_email_domains: undefined },
    ),
    "403 not_allowed",
  ],
  ["an allowed group", allow({ groups: [GROUP.toUpperCase()] }, { groups: ["x", GROUP] }), "s12345 OIDC"],
  ["no groups", allow({ groups: [GROUP] }), "403 not_allowed"],
  ["an app role", allow({ app_roles: ["Teacher"] }, { roles: ["Teacher"] }), "s12345 OIDC"],
  ["a group named like the app role", allow({ app_roles: ["Teacher"] }, { groups: ["Teacher"] }), "403 not_allowed"],
  ["overage by _claim_names", allow({ groups: [GROUP] }, OVERAGE), "403 groups_overage"],
  ["overage by hasgroups", allow({ groups: [GROUP] }, { hasgroups: true }), "403 groups_overage"],
  ["overage that does not matter", allow({ groups: [GROUP], users: ["s12345"] }, OVERAGE), "s12345 OIDC"],
  ["mapped roles", { service: ROLES, claims: { groups: [GROUP], roles: ["Other"] } }, "s12345 OIDC;roles=staff,me"],
  ["overage that hides a role", { service: ROLES, claims: OVERAGE }, "403 groups_overage"],
  ["roles that nobody asked for", { claims: { roles: ["Admin"] } }, "s12345 OIDC"],
];

const NO_EMAIL = { email: undefined };
const AT_USERINFO = [
  ["an address at userinfo alone", { claims: NO_EMAIL, userinfo: { email: "kim@school.example" } }, "kim OIDC"],
  [
    "userinfo about someone else",
    { claims: NO_EMAIL, userinfo: { sub: "other", email: "kim@school.example" } },
    "400 userinfo_other_subject",
  ],
  [
    "someone else's groups at userinfo",
    { ...allow({ groups: ["a"] }), userinfo: { sub: "other", groups: ["a"] } },
    "400 userinfo_other_subject",
  ],
  [
    "an unverified address at userinfo",
    { claims: NO_EMAIL, userinfo: { email: "kim@school.example", email_verified: false } },
    "403 email_unverified",
  ],
  [
    "groups at userinfo, where the token's address wins",
    { ...allow({ groups: ["a"] }), userinfo: { email: "kim@school.example", groups: ["a"] } },
    "s12345 OIDC",
  ],
  [
    "a failing userinfo that is needed",
    { claims: NO_EMAIL, userinfo: {}, answers: { userinfo: [403, {}] } },
    "400 userinfo_failed",
  ],
  [
    "a failing userinfo that is not",
    { service: ROLES, userinfo: {}, answers: { userinfo: [500, {}] } },
    "s12345 OIDC;roles=me",
  ],
  [
    "a userinfo in the clear",
    { claims: NO_EMAIL, metadata: { userinfo_endpoint: "http://127.0.0.1.invalid/" } },
    "400 userinfo_failed",
  ],
];

const BY_NAME = { email_claim: "preferred_username" };
const NAMED_CLAIMS = [
  [
    "nested roles",
    allow({ app_roles: ["t"] }, { realm_access: { roles: ["t"] } }, { roles_claim: "realm_access.roles" }),
    "s12345 OIDC",
  ],
  [
    "a claim with dots in its name",
    allow({ groups: ["g"] }, { "https://a.example/groups": ["g"] }, { groups_claim: "https://a.example/groups" }),
    "s12345 OIDC",
  ],
  [
    "the usual claim when another is named",
    allow({ groups: ["g"] }, { groups: ["g"] }, { groups_claim: "teams" }),
    "403 not_allowed",
  ],
  [
    "xms_edov false beside a sign-in name",
    { claims: { preferred_username: "s12345@school.example", xms_edov: false }, oidc: BY_NAME },
    "s12345 OIDC",
  ],
  [
    "a sign-in name that is the unverified address",
    { claims: { preferred_username: "s12345@school.example", email_verified: false }, oidc: BY_NAME },
    "403 email_unverified",
  ],
];

const MANY_GROUPS = ["200 groups", allow({ groups: [GROUP] }, { groups: Array(200).fill(GROUP) }), "s12345 OIDC"];

describe.each([
  ["code", [...IN_BOTH_FLOWS, ...AT_THE_TOKEN_ENDPOINT, ...WHO, ...WHERE, ...AT_USERINFO, ...NAMED_CLAIMS]],
  ["id_token", [...IN_BOTH_FLOWS, MANY_GROUPS]],
])("the %s flow", (flow, scenarios) => {
  test.each(scenarios)("%s", async (_, scenario, expected) => {
    const { provider, portal, outcome } = await setUp(scenario, flow);
    expect(await outcome()).toBe(expected);
    for (const secret of [...provider.secrets, CLIENT_SECRET, KEY])
      expect(JSON.stringify(portal.logs)).not.toContain(secret);
  });

  test("a new signing key is picked up by the first sign-in that needs it", async () => {
    const { provider, outcome } = await setUp({}, flow);
    expect(await outcome()).toBe("s12345 OIDC");
    provider.key = OTHER_KEY;
    expect(await outcome()).toBe("s12345 OIDC");
  });
});

test.each([
  [allow({ groups: ["g"] }), /sent no groups claim \(see oidc.groups_claim and oidc.scopes/],
  [allow({ app_roles: ["t"] }, { realm_access: { roles: ["t"] } }), /sent no roles claim \(see oidc.roles_claim/],
  [allow({ groups: ["g"] }, { groups: ["other"] }), /allow table of cca$/],
  [email(undefined), /sent no email claim, but only iss, aud, sub/],
  [{ claims: { iat: 1e9, exp: 1e9 + 600 } }, /dated the token 2001-09-09.*this machine's clock says 20[2-9]/],
  [{ returns: ({ state }) => ({ state, error: "invalid_scope" }) }, /oidc.scopes/],
])("the log names the cause (%#)", async (scenario, detail) => {
  const { portal, outcome } = await setUp(scenario);
  await outcome();
  expect(portal.logs.at(-1).detail).toMatch(detail);
});

test.each([
  [undefined, ["s12345 OIDC", "s12345 OIDC"], ["post", "basic", "basic"]],
  ["basic", ["s12345 OIDC", "s12345 OIDC"], ["basic", "basic"]],
  ["post", ["503 client_refused", "503 client_refused"], ["post", "post"]],
])("a client that is registered for Basic, with client_auth %s", async (client_auth, outcomes, ways) => {
  const token = ({ headers }) => !headers.authorization && [401, { error: "invalid_client" }];
  const { provider, outcome } = await setUp({ answers: { token }, oidc: { client_auth } });
  expect([await outcome(), await outcome()]).toEqual(outcomes);
  expect(
    provider.requests
      .filter(({ route }) => route === "token")
      .map(({ headers }) => (headers.authorization ? "basic" : "post")),
  ).toEqual(ways);
});

test("the last good keys serve for a day while the keys endpoint fails", async () => {
  const { provider, portal, outcome } = await setUp({});
  await outcome();
  provider.bend.answers = { keys: [500, {}] };
  portal.ahead = 86_000;
  expect(await outcome()).toBe("s12345 OIDC");
  expect(portal.logs).toContainEqual(
    expect.objectContaining({ reason: "keys_stale", detail: expect.stringContaining("/keys is not reachable") }),
  );
  portal.ahead = 86_500;
  expect(await outcome()).toBe("503 provider_down");
});

test("tokens with made-up key IDs share one look at the provider's keys", async () => {
  const { provider, outcome } = await setUp({ kid: "made-up" }, "id_token");
  expect(new Set(await Promise.all(Array.from({ length: 20 }, outcome)))).toEqual(new Set([INVALID]));
  expect(provider.requests.filter(({ route }) => route === "keys").length).toBeLessThan(6);
});

test("a provider that is down at start-up, or later, gives 503 and recovers by itself", async () => {
  const provider = await bentProvider();
  await provider.stop();
  const portal = await portalWith(portalConfig(await freePort(), provider.issuer));
  const statuses = () =>
    Promise.all(
      ["login?svc=cca", "readyz", "healthz"].map(async (path) => (await ask(`${portal.url}/${path}`)).status),
    );
  for (const _ of ["at start-up", "later"]) {
    expect(await statuses()).toEqual([503, 503, 200]);
    await provider.start();
    portal.ahead += 2;
    expect(await statuses()).toEqual([302, 200, 200]);
    await provider.stop();
    portal.ahead += 11;
  }
});

test("explicit endpoints, scopes and prompt are used, with no discovery", async () => {
  const provider = await bentProvider();
  const { issuer } = provider;
  const endpoints = {
    authorization_endpoint: `${issuer}/authorize`,
    token_endpoint: `${issuer}/token`,
    jwks_uri: `${issuer}/keys`,
  };
  const oidc = { ...endpoints, scopes: ["openid", "email", "groups"], prompt: "select_account" };
  const portal = await portalWith(portalConfig(await freePort(), issuer, { oidc }));
  expect((await new Visitor().reachHandOff(`${portal.origin}/login?svc=cca`)).status).toBe(200);
  expect(provider.requests.map(({ route }) => route)).toEqual(["keys", "authorize", "token"]);
  expect(provider.requests[1].parameters).toMatchObject({ scope: "openid email groups", prompt: "select_account" });
  const { code_verifier: verifier, client_secret: secret } = provider.requests[2].parameters;
  expect(createHash("sha256").update(verifier).digest("base64url")).toBe(
    provider.requests[1].parameters.code_challenge,
  );
  expect(secret).toBe(CLIENT_SECRET);
  expect(headingOf(await ask(`${portal.url}/logout`))).toBe("Close your browser to finish");
});

test("oid brings the profile scope, and a provider that takes only Basic gets it", async () => {
  const metadata = { token_endpoint_auth_methods_supported: ["client_secret_basic"] };
  const { provider, outcome } = await setUp({ metadata, claims: { oid: "o" }, oidc: { user_id: "claim:oid" } });
  expect(await outcome()).toBe("o OIDC");
  expect(provider.requests.find(({ route }) => route === "authorize").parameters.scope).toBe("openid email profile");
  expect(provider.requests.find(({ route }) => route === "token").headers.authorization).toMatch(/^Basic /);
});

describeWith(["openssl"], "a client certificate", () => {
  test("signs an assertion in the form that Entra ID asks for", async () => {
    const { certFile, keyFile, cert } = makeCertificate(["portal"]);
    const { provider, outcome } = await setUp({
      oidc: { client_secret: undefined, client_cert_file: certFile, client_key_file: keyFile },
    });
    expect(await outcome()).toBe("s12345 OIDC");
    const { parameters } = provider.requests.find(({ route }) => route === "token");
    const { publicKey, fingerprint256 } = new X509Certificate(cert);
    const expected = {
      issuer: "portal",
      subject: "portal",
      audience: `${provider.issuer}/token`,
      requiredClaims: ["jti", "nbf", "exp"],
    };
    const { protectedHeader } = await jwtVerify(parameters.client_assertion, publicKey, expected);
    const thumbprint = Buffer.from(fingerprint256.replaceAll(":", ""), "hex").toString("base64url");
    expect(protectedHeader).toEqual({ alg: "PS256", typ: "JWT", "x5t#S256": thumbprint });
    expect(parameters.client_assertion_type).toBe("urn:ietf:params:oauth:client-assertion-type:jwt-bearer");
  });

  test("must be the certificate of its key", async () => {
    const oidc = {
      client_secret: undefined,
      client_cert_file: makeCertificate(["a"]).certFile,
      client_key_file: makeCertificate(["b"]).keyFile,
    };
    await expect(setUp({ oidc })).rejects.toThrow("oidc.client_cert_file is not the certificate of the client key");
  });
});
