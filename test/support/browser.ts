import { chromium } from "playwright-core";
import { PASSWORD } from "../../deploy/demo/provider.js";
import { defer } from "./cleanup.js";
import { tempFolder } from "./files.js";
import { which } from "./processes.js";

const launchOptions = () => ({
  executablePath: which("chromium"),
  args: [
    "--disable-quic",
    "--ignore-certificate-errors",
    "--host-resolver-rules=MAP *.localhost 127.0.0.1, MAP localhost 127.0.0.1, MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
  ],
});

export async function launchBrowser() {
  const browser = await chromium.launch(launchOptions());
  defer(() => browser.close());
  return browser;
}

/** A computer with one profile on its disk. `openBrowser` closes the browser if it is open, and gives a new one's page. */
export function sharedComputer(options) {
  const profile = tempFolder();
  let context;
  defer(() => context?.close());
  return {
    async openBrowser() {
      await context?.close();
      context = await chromium.launchPersistentContext(profile, { ...launchOptions(), ...options });
      context.setDefaultTimeout(10_000);
      return context.pages()[0];
    },
  };
}

/** A new person at the browser, with JavaScript off. */
export async function newPage(browser, options) {
  const context = await browser.newContext({ javaScriptEnabled: false, ...options });
  defer(() => context.close());
  context.setDefaultTimeout(10_000);
  return context.newPage();
}

export async function enterPassword(page, account) {
  await page.getByLabel("Account").fill(account);
  await page.getByLabel("Password").fill(PASSWORD);
  await press(page, "Sign in");
}

/** Presses a button or follows a link, and waits for the page that it leads to, past any that moves on by itself. */
export async function press(page, name) {
  const control = page.getByRole("button", { name, exact: true }).or(page.getByRole("link", { name, exact: true }));
  await arrive(page, () => control.click());
}

export async function arrive(page, act) {
  const stays = new Set();
  const watch = (response) => /^0;/.test(response.headers().refresh ?? "") || stays.add(response.url());
  page.on("response", watch);
  await Promise.all([page.waitForEvent("load", () => stays.has(page.url().split("#")[0])), act()]);
  page.off("response", watch);
}

/** Opens a page, and goes through the provider and one Continue. */
export async function signIn(page, url, account) {
  await page.goto(url);
  await enterPassword(page, account);
  await press(page, "Continue");
  return page;
}

export const heading = (page) => page.locator("h1").innerText();
export const bodyText = (page) => page.locator("body").innerText();
