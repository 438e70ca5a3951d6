// A provider that will do what a real one will not. It signs in whoever comes, and `bend` changes how.
import { generateKeyPairSync, randomUUID } from "node:crypto";
import { text } from "node:stream/consumers";
import { SignJWT } from "jose";
import { freePort, serve } from "./net.js";

export const signingKey = (kid) => ({ kid, ...generateKeyPairSync("rsa", { modulusLength: 2048 }) });

const FIRST_KEY = signingKey("first");

export async function bentProvider(bend = {}) {
  const port = await freePort();
  const issuer = `http://127.0.0.1:${port}/tenant/v2.0`;
  const provider = { issuer, bend, key: FIRST_KEY, requests: [], secrets: [] };
  const nonces = new Map();

  async function idToken(nonce) {
    const now = Math.floor(Date.now() / 1000);
    const usual = {
      iss: issuer,
      aud: "portal",
      sub: "subject",
      iat: now,
      exp: now + 600,
      nonce,
      email: "s12345@school.example",
    };
    const {
      key = provider.key.privateKey,
      alg = "RS256",
      kid = provider.key.kid,
      claims,
      alter = (jwt) => jwt,
    } = provider.bend;
    const token = alter(await new SignJWT({ ...usual, ...claims }).setProtectedHeader({ alg, kid }).sign(key));
    if (token) provider.secrets.push(token);
    return token;
  }

  async function listener(request, response) {
    const url = new URL(request.url, issuer);
    const route = url.pathname.split("/").at(-1);
    const parameters = Object.fromEntries(new URLSearchParams(url.search || (await text(request))));
    provider.requests.push({ route, parameters, headers: request.headers });
    const json = (status, body) =>
      response.writeHead(status, { "content-type": "application/json" }).end(JSON.stringify(body));
    const bent = provider.bend.answers?.[route];
    const answer = typeof bent === "function" ? bent(request) : bent;
    if (answer) return json(...answer);
    if (route === "userinfo") return json(200, { sub: "subject", ...provider.bend.userinfo });
    if (route === "keys")
      return json(200, { keys: [{ ...provider.key.publicKey.export({ format: "jwk" }), kid: provider.key.kid }] });
    if (route === "token") {
      return json(200, {
        token_type: "Bearer",
        access_token: "access",
        id_token: await idToken(nonces.get(parameters.code)),
      });
    }
    if (route !== "authorize") {
      const endpoints = {
        authorization_endpoint: `${issuer}/authorize`,
        token_endpoint: `${issuer}/token`,
        jwks_uri: `${issuer}/keys`,
        userinfo_endpoint: provider.bend.userinfo && `${issuer}/userinfo`,
      };
      return json(200, {
        issuer,
        ...endpoints,
        id_token_signing_alg_values_supported: ["RS256"],
        ...provider.bend.metadata,
      });
    }
    const { state, nonce, redirect_uri: back, response_type: type } = parameters;
    const code = randomUUID();
    nonces.set(code, nonce);
    provider.secrets.push(code);
    const proof = type === "code" ? { code } : { id_token: (await idToken(nonce)) ?? "" };
    const fields = (provider.bend.returns ?? ((same) => same))({ state, ...proof });
    if (type === "code") return response.writeHead(302, { location: `${back}?${new URLSearchParams(fields)}` }).end();
    const inputs = Object.entries(fields).map(
      ([name, value]) => `<input type="hidden" name="${name}" value="${value}">`,
    );
    return response.end(`<form method="POST" action="${back}">${inputs.join("")}</form>`);
  }

  provider.start = async () => {
    provider.stop = (await serve(listener, port)).stop;
  };
  await provider.start();
  return provider;
}
