import { expect, test } from "vitest";
import { bodyText, heading, press, sharedComputer, signIn } from "../support/browser.js";
import { tempFile, tempFolder } from "../support/files.js";
import { installation } from "../support/installation.js";
import { describeUnless, describeWith } from "../support/needs.js";
import { freePort } from "../support/net.js";
import { launchServer, which } from "../support/processes.js";

// The hub alone: no notebook is started, so it needs no proxy of its own.
const config = (port) => `
from jupyterhub.auth import Authenticator
from jupyterhub.handlers import BaseHandler
from jupyterhub.proxy import Proxy

class HeaderLogin(BaseHandler):
    async def get(self):
        self.redirect(self.get_next_url(await self.login_user()))

class HeaderAuthenticator(Authenticator):
    def get_handlers(self, app): return [("/login", HeaderLogin)]
    async def authenticate(self, handler, data): return handler.request.headers.get("X-Remote-User")

class NoProxy(Proxy):
    async def add_route(self, *args): pass
    async def delete_route(self, *args): pass
    async def get_all_routes(self): return {}

c.JupyterHub.authenticator_class = HeaderAuthenticator
c.Authenticator.allow_all = True
c.JupyterHub.proxy_class = NoProxy
c.Proxy.should_start = False
c.JupyterHub.hub_bind_url = c.JupyterHub.bind_url = "http://127.0.0.1:${port}"
`;

describeUnless(!which("jupyterhub") && "install it with: pip install jupyterhub", "JupyterHub, unmodified", () => {
  describeWith(["chromium"], "at a shared computer", () => {
    test("each person gets their own account, and its own Logout signs out", { timeout: 120_000 }, async () => {
      const [port, cwd] = [await freePort(), tempFolder()];
      await launchServer(port, which("jupyterhub"), ["-f", tempFile("hub.py", config(port), cwd)], { cwd });
      const lines = "DP42IK_LOGOUT_PATHS=/hub/logout";
      const { origin } = await (await installation()).addService("hub", `http://127.0.0.1:${port}`, { lines });
      const computer = sharedComputer();
      const accountShown = async (page, account) =>
        (await bodyText(await signIn(page, `${origin}/hub/home`, account))).match(/\bs\d{5}\b/g);

      expect(await accountShown(await computer.openBrowser(), "s12345")).toEqual(["s12345"]);
      const page = await computer.openBrowser();
      expect(await accountShown(page, "s23456")).toEqual(["s23456"]);

      await Promise.all([page.waitForURL(/logout/), page.locator("#logout").click()]);
      expect(await heading(page)).toBe("You are signed out");
      expect((await page.context().cookies(`${origin}/hub/`)).map(({ name }) => name).join()).not.toMatch(
        /hub-login|session_hub/,
      );
      for (const name of ["Sign out of my school account", "Sign out"]) await press(page, name);
      expect(await accountShown(page, "s12345")).toEqual(["s12345"]);
    });
  });
});
