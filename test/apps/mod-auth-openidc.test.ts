import { existsSync } from "node:fs";
import { expect, test } from "vitest";
import { apache, moduleFile } from "../support/apache.js";
import { tempFile, tempFolder } from "../support/files.js";
import { installation } from "../support/installation.js";
import { describeUnless } from "../support/needs.js";
import { freePort } from "../support/net.js";
import { KEY } from "../support/parts.js";
import { which } from "../support/processes.js";
import { Visitor } from "../support/visitor.js";

const missing = !which("apache2") || !which("openssl") || !existsSync(moduleFile("auth_openidc"));

describeUnless(
  missing && "install it with: apt-get install apache2 libapache2-mod-auth-openidc openssl",
  "Apache with mod_auth_openidc",
  () => {
    test("signs in by the code flow from discovery alone, with one Continue, and signs out", async () => {
      const [port, folder] = [await freePort(), tempFolder()];
      const lines = `DP42IK_OPENID_CLIENT_ID=apache\nDP42IK_OPENID_REDIRECT_PATHS=/callback\nDP42IK_OPENID_CLIENT_SECRET=${KEY}`;
      const { origin, tls } = await (await installation()).addService("cca", `http://127.0.0.1:${port}`, {
        https: true,
        flags: ["--share", "email"],
        lines,
      });
      const config = `OIDCProviderMetadataURL ${origin}/dp42ik/openid/.well-known/openid-configuration
      OIDCCABundlePath ${tempFile("ca.pem", tls.cert, folder)}
      OIDCClientID apache
      OIDCClientSecret ${KEY}
      OIDCRedirectURI ${origin}/callback
      OIDCScope "openid email"
      OIDCPKCEMethod S256
      OIDCCryptoPassphrase made-up
      OIDCXForwardedHeaders X-Forwarded-Host X-Forwarded-Proto
      <Location />
        AuthType openid-connect
        Require valid-user
        Header set X-Seen "%{OIDC_CLAIM_sub}e %{OIDC_CLAIM_email}e"
      </Location>`;
      tempFile("notes", "the notes", folder);
      await apache(port, ["authn_core", "authz_user", "headers", "auth_openidc"], config, folder);

      const visitor = new Visitor({ ca: tls.cert });
      const page = await visitor.signIn(`${origin}/notes?a=1`, "s12345");
      expect([page.url, page.text, page.headers["x-seen"]]).toEqual([
        `${origin}/notes?a=1`,
        "the notes",
        "s12345 s12345@school.example",
      ]);
      expect((await visitor.open(`${origin}/callback?logout=`)).text).toContain("You are signed out");
    });
  },
);
