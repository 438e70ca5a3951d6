// The sidecar as an OpenID provider. Each refusal names the rule that asks for it.
import { createHash, generateKeyPairSync } from "node:crypto";
import { writeFileSync } from "node:fs";
import { text } from "node:stream/consumers";
import { createLocalJWKSet, jwtVerify } from "jose";
import * as client from "openid-client";
import { describe, expect, test } from "vitest";
import { tempFile } from "../../support/files.js";
import { installation } from "../../support/installation.js";
import { describeWith } from "../../support/needs.js";
import { freePort, serve } from "../../support/net.js";
import { keyOf, recordingService, school, sidecarWith } from "../../support/parts.js";
import { redisServer } from "../../support/redis.js";
import { ask, headingOf, PAGE, Visitor } from "../../support/visitor.js";

const SECRET = "a secret+with/odd%signs=";
const OPENID = { OPENID_CLIENT_ID: "app", OPENID_REDIRECT_PATHS: "/cb,/deep/auth", OPENID_CLIENT_SECRET: SECRET };
const ORIGIN = "https://cca.localhost";
const ISSUER = `${ORIGIN}/dp42ik/openid`;
const profile = { email: "wei@school.example", name: "张伟" };
const VERIFIER = "v".repeat(43);
const PKCE = {
  code_challenge: createHash("sha256").update(VERIFIER).digest("base64url"),
  code_challenge_method: "S256",
};
const HYBRID = {
  response_type: "id_token code",
  response_mode: "form_post",
  nonce: "N",
  scope: "openid profile email User.Read",
};
const defined = (fields) =>
  Object.entries(fields).flatMap(([name, value]) => [value ?? []].flat().map((one) => [name, one]));

async function provider(variables) {
  const sidecar = await sidecarWith({ ORIGIN, ...OPENID, ...variables });
  await expect.poll(async () => (await sidecar.get("/dp42ik/readyz")).status).toBe(200);
  const cookie = await sidecar.cookieFor({
    profile,
    roles: ["staff"],
    key: variables?.KEY,
    keyId: Number(variables?.KEY_ID ?? 0),
  });
  const authorize = (more, headers = { cookie }) => {
    const usual = {
      client_id: "app",
      redirect_uri: `${ORIGIN}/cb`,
      response_type: "code",
      scope: "openid email",
      state: "S",
    };
    return sidecar.get(`/dp42ik/openid/authorize?${new URLSearchParams(defined({ ...usual, ...more }))}`, headers);
  };
  const returned = async (...asked) => {
    const { search, hash } = new URL((await authorize(...asked)).headers.location);
    return Object.fromEntries(new URLSearchParams(search || hash.slice(1)));
  };
  const redeem = async (code, more, headers) => {
    const usual = {
      grant_type: "authorization_code",
      code,
      redirect_uri: `${ORIGIN}/cb`,
      client_id: "app",
      client_secret: SECRET,
    };
    const answer = await ask(`${sidecar.url}/dp42ik/openid/token`, { form: defined({ ...usual, ...more }), headers });
    return { status: answer.status, headers: answer.headers, ...JSON.parse(answer.text) };
  };
  const tokens = async (more) => redeem((await returned(more)).code);
  const userinfo = (token) => sidecar.get("/dp42ik/openid/userinfo", { authorization: `Bearer ${token}` });
  const verify = async (token) => {
    const keys = createLocalJWKSet(JSON.parse((await sidecar.get("/dp42ik/openid/keys")).text));
    return jwtVerify(token, keys, { issuer: ISSUER, audience: "app" });
  };
  const signOut = () => sidecar.get("/dp42ik/logout", { cookie }, { method: "POST" });
  return Object.assign(sidecar, { cookie, authorize, returned, redeem, tokens, userinfo, verify, signOut });
}

test.each([client.ClientSecretBasic, client.ClientSecretPost])(
  "openid-client signs in from discovery alone, with one Continue (%#)",
  async (method) => {
    const [school, service] = [await installation({ accounts: { wei: profile } }), await recordingService()];
    const lines = Object.entries(OPENID)
      .map(([name, value]) => `DP42IK_${name}=${value}`)
      .join("\n");
    const sidecar = await school.addService("cca", service.url, { flags: ["--share", "email,name"], lines });
    const inner = (url, options) => fetch(url.replace(sidecar.origin, sidecar.url), options);
    const options = {
      execute: [client.allowInsecureRequests, client.enableNonRepudiationChecks],
      [client.customFetch]: inner,
    };
    const config = await client.discovery(
      new URL(`${sidecar.origin}/dp42ik/openid`),
      "app",
      undefined,
      method(SECRET),
      options,
    );
    const asked = {
      redirect_uri: `${sidecar.origin}/cb`,
      scope: "openid email profile",
      state: "S",
      nonce: "N",
      ...PKCE,
    };
    const page = await new Visitor().signIn(client.buildAuthorizationUrl(config, asked), "wei");
    const checks = { pkceCodeVerifier: VERIFIER, expectedState: "S", expectedNonce: "N" };
    const tokens = await client.authorizationCodeGrant(config, new URL(page.url), checks);
    const claims = { sub: "wei", preferred_username: "wei", ...profile };
    expect(tokens.claims()).toMatchObject(claims);
    expect(await client.fetchUserInfo(config, tokens.access_token, "wei")).toEqual(claims);
    for (const secret of [tokens.access_token, tokens.id_token, new URL(page.url).searchParams.get("code"), SECRET])
      expect(JSON.stringify(sidecar.logs)).not.toContain(secret);
  },
);

test("it is off unless DP42IK_OPENID_CLIENT_ID is set", async () => {
  expect((await (await sidecarWith()).get("/dp42ik/openid/keys")).status).toBe(404);
  await expect(sidecarWith({ OPENID_REDIRECT_PATHS: "/cb" })).rejects.toThrow("DP42IK_OPENID_CLIENT_ID is missing");
});

describe("authorize", () => {
  test.each([
    ["Core 3.1.2.2: another client", { client_id: "other" }],
    ["Core 3.1.2.1: no client", { client_id: undefined }],
    ["Core 3.1.2.1: no redirect URI", { redirect_uri: undefined }],
    ["RFC 6749 3.1: two redirect URIs", { redirect_uri: [`${ORIGIN}/cb`, "https://evil.localhost/cb"] }],
    ...["https://evil.localhost/cb", "http://cca.localhost/cb", "/cb"].map((uri) => [
      `RFC 9700 4.1.3: ${uri}`,
      { redirect_uri: uri },
    ]),
    ...[
      "/cb/",
      "/cb?x=1",
      "/cb#x",
      "/CB",
      "/cb/../x",
      "/x/../cb",
      ".evil.localhost/cb",
      "@evil.localhost/cb",
      ":444/cb",
    ].map((rest) => [`RFC 9700 4.1.3: the origin and ${rest}`, { redirect_uri: ORIGIN + rest }]),
  ])("%s gets an error page and no redirect", async (_, more) => {
    const sidecar = await provider();
    const page = await sidecar.authorize(more, { ...PAGE, cookie: sidecar.cookie });
    expect([page.status, page.headers.location, headingOf(page)]).toEqual([400, undefined, "Request refused"]);
  });

  test.each([
    ["RFC 6749 3.1: a repeated parameter", { scope: ["openid", "openid"] }, "invalid_request"],
    ["Core 3.1.2.2: no response_type", { response_type: undefined }, "invalid_request"],
    [
      "RFC 9700 2.1.2: an access token in the front channel",
      { response_type: "id_token token", nonce: "N" },
      "unsupported_response_type",
    ],
    ["Core 3.1.2.2: no openid scope", { scope: "email" }, "invalid_scope"],
    [
      "Core 3.2.2.1: an ID token in a URL",
      { response_type: "id_token", response_mode: "query", nonce: "N" },
      "invalid_request",
    ],
    ["RFC 9700 2.1.1: plain PKCE", { ...PKCE, code_challenge_method: "plain" }, "invalid_request"],
    ["RFC 7636 4.3: PKCE that defaults to plain", { code_challenge: PKCE.code_challenge }, "invalid_request"],
    ["RFC 7636 4.2: a short challenge", { ...PKCE, code_challenge: "x" }, "invalid_request"],
    ["Core 6.1: a request object", { request: "x" }, "request_not_supported"],
    ["Core 6.2: a request URI", { request_uri: "x" }, "request_uri_not_supported"],
    ["Core 3.1.2.6: a registration", { registration: "x" }, "registration_not_supported"],
    ["Core 3.1.2.1: prompt=login", { prompt: "login" }, "login_required"],
    ["Core 3.1.2.1: prompt=consent", { prompt: "consent" }, "consent_required"],
    ["Core 3.1.2.1: prompt=select_account", { prompt: "select_account" }, "account_selection_required"],
    ["Core 3.1.2.1: prompt=none with another", { prompt: "none login" }, "invalid_request"],
    ["Core 3.1.2.1: max_age=0", { max_age: "0" }, "login_required"],
    ["Core 3.1.2.1: a max_age that cannot be shown to hold", { max_age: "3600" }, "login_required"],
    ["Core 3.1.2.2: a hint that is not ours", { id_token_hint: "a.b.c" }, "login_required"],
    ["a nonce without end", { nonce: "n".repeat(513) }, "invalid_request"],
  ])("%s", async (_, more, error) => {
    expect(await (await provider()).returned(more)).toEqual({
      error,
      error_description: expect.any(String),
      state: "S",
      iss: ISSUER,
    });
  });

  test("RFC 6749 4.1.2.1: with no secret there is no code flow", async () => {
    expect((await (await provider({ OPENID_CLIENT_SECRET: undefined })).returned()).error).toBe("unauthorized_client");
  });

  test("Core 3.1.2.1: prompt=none answers from the session, and never begins a sign-in", async () => {
    const { returned } = await provider();
    expect([(await returned({ prompt: "none" })).error, (await returned({ prompt: "none" }, PAGE)).error]).toEqual([
      undefined,
      "login_required",
    ]);
  });

  test("Core 3.1.2.2: a hint must name the person who is there", async () => {
    const sidecar = await provider();
    const { id_token: id_token_hint } = await sidecar.tokens();
    const other = { cookie: await sidecar.cookieFor({ userId: "other", profile }) };
    expect([
      (await sidecar.returned({ id_token_hint })).error,
      (await sidecar.returned({ id_token_hint }, other)).error,
    ]).toEqual([undefined, "login_required"]);
  });

  test("Core 3.1.2.1 and RFC 9700 4.12: a POST is taken, and answered by a 303", async () => {
    const { status, headers } = await ask(`${(await provider()).url}/dp42ik/openid/authorize`, {
      form: { client_id: "app" },
    });
    expect([status, headers.location]).toEqual([303, `${ISSUER}/authorize?client_id=app`]);
  });

  test("is behind the gate", async () => {
    const RULES_FILE = tempFile("rules.toml", '[[rule]]\npath = "/"\nroles = ["staff"]');
    const sidecar = await provider({ RULES_FILE });
    const pupil = { cookie: await sidecar.cookieFor({ profile }) };
    const statuses = [await sidecar.authorize(), await sidecar.authorize({}, pupil), await sidecar.authorize({}, {})];
    expect(statuses.map(({ status }) => status)).toEqual([303, 403, 401]);
  });

  test("with no address it fetches one ticket, then names the setting, and never loops", async () => {
    const { sidecar } = await school(OPENID);
    const url = `${sidecar.origin}/dp42ik/openid/authorize?client_id=app&response_type=code&scope=openid+email&redirect_uri=${sidecar.origin}/cb`;
    const visitor = new Visitor();
    await visitor.signIn(sidecar.origin, "s12345");
    for (const page of [await visitor.signIn(url), await new Visitor().signIn(url, "s12345")])
      expect([page.status, page.text]).toEqual([403, expect.stringContaining("share = [&quot;email&quot;]")]);
  });
});

describe("token", () => {
  const basic = (pair) => ({ authorization: `Basic ${Buffer.from(pair).toString("base64")}` });
  const NO_SECRET = { client_secret: undefined };

  test.each([
    ["Core 3.1.3.2: a wrong secret", {}, { client_secret: "wrong" }, {}, "401 invalid_client"],
    ["Core 3.1.3.2: no secret", PKCE, { ...NO_SECRET, code_verifier: VERIFIER }, {}, "401 invalid_client"],
    ["Core 3.1.3.2: a wrong secret by Basic", {}, NO_SECRET, basic("app:wrong"), "401 invalid_client"],
    ["Core 3.1.3.2: another client", {}, { client_id: "other" }, {}, "401 invalid_client"],
    ["RFC 6749 2.3: the secret in two ways", {}, {}, basic(`app:${SECRET}`), "400 invalid_request"],
    ["RFC 6749 3.2: a repeated parameter", {}, { client_id: ["app", "app"] }, {}, "400 invalid_request"],
    ["RFC 9700 2.4: the password grant", {}, { grant_type: "password" }, {}, "400 unsupported_grant_type"],
    ["RFC 6749 4.1.3: no code", {}, { code: undefined }, {}, "400 invalid_request"],
    ["Core 3.1.3.2: a made-up code", {}, { code: "AQAA" }, {}, "400 invalid_grant"],
    ["Core 3.1.3.2: the other redirect URI", {}, { redirect_uri: `${ORIGIN}/deep/auth` }, {}, "400 invalid_grant"],
    ["Core 3.1.3.2: no redirect URI", {}, { redirect_uri: undefined }, {}, "400 invalid_grant"],
    ["RFC 7636 4.6: a wrong verifier", PKCE, { code_verifier: "w".repeat(43) }, {}, "400 invalid_grant"],
    ["RFC 7636 4.6: no verifier", PKCE, {}, {}, "400 invalid_grant"],
    ["RFC 9700 4.8.2: a verifier with no challenge", {}, { code_verifier: VERIFIER }, {}, "400 invalid_grant"],
    ["a secret by Basic that is not form-encoded", {}, NO_SECRET, basic(`app:${SECRET}`), "200 undefined"],
  ])("%s", async (_, asked, form, headers, expected) => {
    const { returned, redeem } = await provider();
    const answer = await redeem((await returned(asked)).code, form, headers);
    expect([`${answer.status} ${answer.error}`, answer.headers["cache-control"]]).toEqual([expected, "no-store"]);
  });

  test("RFC 6749 4.1.2: a code lasts a minute, and an access token five", async () => {
    const sidecar = await provider();
    const [{ code }, { access_token }] = [await sidecar.returned(), await sidecar.tokens()];
    sidecar.ahead = 60;
    expect([(await sidecar.redeem(code)).error, (await sidecar.userinfo(access_token)).status]).toEqual([
      "invalid_grant",
      200,
    ]);
    sidecar.ahead = 300;
    expect((await sidecar.userinfo(access_token)).headers["www-authenticate"]).toBe('Bearer error="invalid_token"');
  });

  test("RFC 9700 4.2.4: a code works at another replica, once, and its second use ends what the first bought", async () => {
    const [one, two] = [await provider(), await provider()];
    const { code } = await one.returned();
    const { access_token, id_token } = await two.redeem(code);
    expect([(await one.verify(id_token)).payload.sub, (await two.userinfo(access_token)).status]).toEqual([
      "s12345",
      200,
    ]);
    expect([(await two.redeem(code)).error, (await two.userinfo(access_token)).status]).toEqual(["invalid_grant", 401]);
    expect((await two.get("/", { cookie: one.cookie })).status).toBe(200);
  });

  describeWith(["redis-server"], "with Redis", () => {
    test("a code is refused at every replica once it is used, and while Redis is down", async () => {
      const redis = await redisServer();
      const [one, two] = [await provider({ REDIS_URL: redis.url }), await provider({ REDIS_URL: redis.url })];
      const { code } = await one.returned();
      expect((await Promise.all([one.redeem(code), two.redeem(code)])).map(({ status }) => status).sort()).toEqual([
        200, 400,
      ]);
      await redis.kill();
      expect((await one.tokens()).error).toBe("temporarily_unavailable");
    });
  });

  test("a code and an access token die with the session", async () => {
    const sidecar = await provider();
    const [{ code }, { access_token }] = [await sidecar.returned(), await sidecar.tokens()];
    await sidecar.signOut();
    expect([(await sidecar.redeem(code)).error, (await sidecar.userinfo(access_token)).status]).toEqual([
      "invalid_grant",
      401,
    ]);
  });

  test.each([
    ["expires", (sidecar) => (sidecar.ahead = 31)],
    [
      "is of a user who has been denied",
      ({ env, reload }) => {
        writeFileSync(env.DP42IK_RULES_FILE, 'denied_users = ["s12345"]');
        reload();
      },
    ],
  ])("an access token ends early when its session %s", async (_, end) => {
    const sidecar = await provider({ SESSION_TTL: "30s", RULES_FILE: tempFile("rules.toml", 'denied_users = ["s1"]') });
    const { access_token } = await sidecar.tokens();
    expect((await sidecar.userinfo(access_token)).status).toBe(200);
    end(sidecar);
    expect((await sidecar.userinfo(access_token)).status).toBe(401);
  });

  test("nothing that it issues opens the gate, or serves as another of its kinds", async () => {
    const sidecar = await provider();
    const [{ code }, { access_token, id_token }] = [await sidecar.returned(), await sidecar.tokens()];
    for (const one of [code, access_token, id_token])
      expect(
        (await sidecar.get("/", { authorization: `Bearer ${one}`, cookie: `__Host-dp42ik_session_cca=${one}` })).status,
      ).toBe(401);
    const inQuery = await sidecar.get(`/dp42ik/openid/userinfo?access_token=${access_token}`);
    const misused = [
      await sidecar.userinfo(code),
      await sidecar.userinfo(id_token),
      inQuery,
      await sidecar.redeem(access_token),
    ];
    expect(misused.map(({ status }) => status)).toEqual([401, 401, 401, 400]);
  });

  test("claims follow the scopes, and say nothing that the portal did not", async () => {
    const { tokens, verify } = await provider();
    const { payload } = await verify((await tokens({ scope: "openid" })).id_token);
    expect(Object.keys(payload).sort()).toEqual(["aud", "exp", "groups", "iat", "iss", "sid", "sub"]);
  });
});

describe("keys", () => {
  test("are served while the service is down, and vouch for every replica at each step of a rotation", async () => {
    const before = await provider({ EXTRA_KEYS: `1:${keyOf(2)}` });
    const after = await provider({ KEY: keyOf(2), KEY_ID: "1", EXTRA_KEYS: `0:${keyOf(1)}` });
    await Promise.all([before.service.stop(), after.service.stop()]);
    const signed = [
      await after.verify((await before.tokens()).id_token),
      await before.verify((await after.tokens()).id_token),
    ];
    expect(signed.map(({ protectedHeader }) => protectedHeader.alg)).toEqual(["ES256", "ES256"]);
    expect(signed[0].protectedHeader.kid).not.toBe(signed[1].protectedHeader.kid);
    expect((await before.get("/dp42ik/openid/keys")).text).not.toContain('"d"');
  });

  test("DP42IK_OPENID_KEY makes them RS256", async () => {
    const pem = generateKeyPairSync("rsa", { modulusLength: 2048 }).privateKey.export({ type: "pkcs8", format: "pem" });
    const { tokens, verify } = await provider({ OPENID_KEY_FILE: tempFile("key.pem", pem) });
    expect((await verify((await tokens()).id_token)).protectedHeader.alg).toBe("RS256");
  });
});

test("RP-Initiated Logout 2: only a hint of this very session signs out unasked, and nobody is sent elsewhere", async () => {
  const sidecar = await provider();
  const logout = async (hint, cookie = sidecar.cookie) =>
    headingOf(
      await sidecar.get(`/dp42ik/openid/logout?id_token_hint=${hint}&post_logout_redirect_uri=https://evil.localhost`, {
        cookie,
      }),
    );
  const { id_token } = await sidecar.tokens();
  expect([await logout(""), await logout(id_token, await sidecar.cookieFor()), await logout(id_token)]).toEqual([
    "Sign out?",
    "Sign out?",
    "You are signed out",
  ]);
  expect((await sidecar.get("/", { cookie: sidecar.cookie })).status).toBe(401);
});

describe("form_post", () => {
  async function posting(answer, variables) {
    const posts = [];
    const service = await serve(
      async (request, response) => {
        posts.push({
          url: request.url,
          cookie: request.headers.cookie,
          ...Object.fromEntries(new URLSearchParams(await text(request))),
        });
        answer(response);
      },
      await freePort(),
    );
    return Object.assign(await provider({ UPSTREAM: service.url, ...variables }), { posts });
  }

  test("the sidecar posts with the browser's cookies, and the answer works as if the browser had", async () => {
    const sidecar = await posting((response) =>
      response.writeHead(303, { location: "next?a", "set-cookie": "s=1" }).end(),
    );
    const answer = await sidecar.authorize(
      { ...HYBRID, redirect_uri: `${ORIGIN}/deep/auth` },
      { cookie: `${sidecar.cookie}; nonce=N` },
    );
    expect([answer.status, answer.headers.location, answer.cookies[0]]).toEqual([
      303,
      `${ORIGIN}/deep/next?a`,
      "s=1; Path=/deep",
    ]);
    const [{ id_token, code, ...rest }] = sidecar.posts;
    expect(rest).toEqual({ url: "/deep/auth", cookie: "nonce=N", state: "S", iss: ISSUER });
    const c_hash = createHash("sha256").update(code).digest().subarray(0, 16).toString("base64url");
    expect((await sidecar.verify(id_token)).payload).toMatchObject({ ...profile, nonce: "N", c_hash });
  });

  test("the service's own refusal is shown", async () => {
    const sidecar = await posting((response) =>
      response.writeHead(401, { "content-type": "text/plain" }).end("not in the database"),
    );
    expect(await sidecar.authorize(HYBRID)).toMatchObject({
      status: 401,
      text: "not in the database",
      headers: { "content-type": "text/plain" },
    });
  });

  test("Core 3.2.2.1: no nonce is an error, which is posted only for someone who is signed in", async () => {
    const sidecar = await posting((response) => response.end());
    expect((await sidecar.authorize({ ...HYBRID, nonce: undefined }, {})).status).toBe(400);
    await sidecar.authorize({ ...HYBRID, nonce: undefined });
    expect(sidecar.posts.map(({ error, id_token }) => [error, id_token])).toEqual([["invalid_request", undefined]]);
  });

  test("a browser's own POST never reaches the redirect path, in any spelling, public or not", async () => {
    const sidecar = await posting((response) => response.end(), { PUBLIC_PATHS: "/", TRUSTED_PROXIES: "127.0.0.1" });
    const send = async (method, path, more) =>
      (await sidecar.get(path, { cookie: sidecar.cookie, ...more }, { method })).status;
    for (const path of ["/cb", "/cb?x", "/%63b", "/CB/", "//cb", "/x/../cb", "/cb;x", "/./cb", "/cb/x"])
      expect([path, await send("POST", path)]).toEqual([path, 403]);
    const asked = { "x-forwarded-uri": "/cb", "x-forwarded-method": "POST" };
    expect([
      await send("PUT", "/cb"),
      await send("GET", "/cb", { "x-http-method-override": "POST" }),
      await send("GET", "/dp42ik/auth", asked),
    ]).toEqual([403, 403, 403]);
    expect([sidecar.posts, await send("GET", "/cb"), await send("POST", "/cbx")]).toEqual([
      expect.anything(),
      200,
      200,
    ]);
    expect(sidecar.posts.map(({ url }) => url)).toEqual(["/cb", "/cbx"]);
  });
});
