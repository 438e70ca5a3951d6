// A real OpenID provider with made-up accounts, for the demo and the tests. Its pages need no script.
import { generateKeyPairSync, randomBytes } from "node:crypto";
import type { IncomingMessage, RequestListener, ServerResponse } from "node:http";
import { text } from "node:stream/consumers";
import Provider, { type ClientMetadata, type KoaContextWithOIDC } from "oidc-provider";
import { Html, html } from "../../shared/pages/html.js";
import { plainPage } from "./plain-page.js";
import { memoryStore } from "./store.js";

export type Accounts = Readonly<Record<string, Readonly<Record<string, unknown>>>>;

export const PASSWORD = "demo";

export const DEMO_ACCOUNTS: Accounts = {
  s12345: { email: "s12345@school.example" },
  s23456: { email: "s23456@school.example" },
  teacher1: { email: "teacher1@school.example", roles: ["Teacher"] },
  outsider: { email: "outsider@elsewhere.example" },
};

export function createProvider(issuer: string, clients: ClientMetadata[], accounts: Accounts): RequestListener {
  const { privateKey } = generateKeyPairSync("rsa", { modulusLength: 2048 });
  const hour = 3600;
  const provider = new Provider(issuer, {
    clients,
    adapter: memoryStore(),
    jwks: { keys: [privateKey.export({ format: "jwk" })] },
    cookies: { keys: [randomBytes(32).toString("hex")] },
    claims: { email: ["email", "roles", "groups"], profile: ["name"] },
    conformIdTokenClaims: false,
    ttl: { AccessToken: hour, Grant: hour, IdToken: hour, Interaction: hour, Session: hour },
    findAccount: (_, id) => ({ accountId: id, claims: () => ({ ...accounts[id], sub: id }) }),
    loadExistingGrant: grantWithoutAsking,
    renderError: (context, { error }) => show(context, "Error", html`<p>${error}</p>`),
    features: {
      devInteractions: { enabled: false },
      rpInitiatedLogout: {
        logoutSource: (context, form) => {
          const button = '<button form="op.logoutForm" name="logout" value="yes" autofocus>Sign out</button>';
          show(context, "Sign out of the demo provider?", new Html(form + button));
        },
        postLogoutSuccessSource: (context) => show(context, "Signed out of the demo provider", html``),
      },
    },
  });
  const callback = provider.callback();
  return (request, response) => {
    if (!request.url?.startsWith("/interaction/")) return void callback(request, response);
    askForPassword(provider, accounts, request, response).catch(() => {
      response.writeHead(400).end("This sign-in has expired. Open the service again.\n");
    });
  };
}

async function askForPassword(
  provider: Provider,
  accounts: Accounts,
  request: IncomingMessage,
  response: ServerResponse,
): Promise<void> {
  await provider.interactionDetails(request, response);
  const form = new URLSearchParams(await text(request));
  const accountId = form.get("login") ?? "";
  if (Object.hasOwn(accounts, accountId) && form.get("password") === PASSWORD) {
    return provider.interactionFinished(request, response, { login: { accountId, remember: false } });
  }
  const content = html`${form.has("login") && html`<p><strong>Wrong account or password.</strong></p>`}
<form method="POST">
<p><label>Account <input name="login" autofocus></label></p>
<p><label>Password <input name="password" type="password"></label></p>
<button>Sign in</button>
</form>
<p>Accounts: ${Object.keys(accounts).slice(0, 10).join(", ")}. Password: ${PASSWORD}.</p>`;
  response.writeHead(200, { "Content-Type": "text/html; charset=utf-8" }).end(plainPage("Demo provider", content));
}

// A school's own application needs no consent screen.
async function grantWithoutAsking({ oidc }: KoaContextWithOIDC): Promise<InstanceType<Provider["Grant"]>> {
  const clientId = oidc.client?.clientId ?? "";
  const accountId = oidc.session?.accountId;
  const known = await oidc.provider.Grant.find(oidc.session?.grantIdFor(clientId) ?? "");
  if (known && known.accountId === accountId) return known;
  const grant = new oidc.provider.Grant({ clientId, accountId });
  grant.addOIDCScope("openid email profile");
  await grant.save();
  return grant;
}

function show(context: KoaContextWithOIDC, title: string, content: Html): void {
  context.type = "html";
  context.body = plainPage(title, content);
}
