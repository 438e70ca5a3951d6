import { chromium } from "playwright-core";
import { PASSWORD } from "../../deploy/demo/provider.js";
import { defer } from "./cleanup.js";
import { which } from "./processes.js";

export async function launchBrowser() {
  const args = [
    "--disable-quic",
    "--host-resolver-rules=MAP *.localhost 127.0.0.1, MAP localhost 127.0.0.1, MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
  ];
  const browser = await chromium.launch({ executablePath: which("chromium"), args });
  defer(() => browser.close());
  return browser;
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

/** Presses a button or follows a link, and waits for the page that it leads to. */
export async function press(page, name) {
  const control = page.getByRole("button", { name, exact: true }).or(page.getByRole("link", { name, exact: true }));
  await Promise.all([page.waitForEvent("load"), control.click()]);
}

export const heading = (page) => page.locator("h1").innerText();
export const bodyText = (page) => page.locator("body").innerText();
