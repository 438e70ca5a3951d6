// Two people at one browser, with what `service add` writes.
import { expect, test } from "vitest";
import { arrive, bodyText, heading, press, sharedComputer, signIn } from "../support/browser.js";
import { installation } from "../support/installation.js";
import { describeWith } from "../support/needs.js";
import { serve } from "../support/net.js";

const LASTING = "Max-Age=86400";

/** `?set=` sets a cookie. Every page shows the user and the cookies, and never changes as far as a cache can tell. */
async function setUp(lines = "") {
  const statuses = [];
  const service = await serve((request, response) => {
    const { pathname, searchParams } = new URL(request.url, "http://x");
    response.setHeader("set-cookie", searchParams.getAll("set")).setHeader("content-type", "text/html");
    if (pathname === "/marks")
      response.setHeader("last-modified", "Mon, 05 Jan 2015 08:00:00 GMT").setHeader("etag", '"1"');
    response.statusCode = request.headers["if-none-match"] || request.headers["if-modified-since"] ? 304 : 200;
    if (pathname === "/marks") statuses.push(response.statusCode);
    response.end(
      `${request.headers["x-remote-user"]}: ${request.headers.cookie?.split("; ").sort().join(" ") ?? "none"}`,
    );
  });
  const school = await installation();
  const { origin } = await school.addService("app.school", service.url, { lines });
  const computer = sharedComputer();
  const as = async (account, path = "/") => signIn(await computer.openBrowser(), origin + path, account);
  const open = async (page, path, ...set) => {
    await page.goto(
      `${origin}${path}${set.length ? "?" : ""}${set.map((line) => `set=${encodeURIComponent(line)}`).join("&")}`,
    );
    return bodyText(page);
  };
  return { origin, computer, as, open, statuses, service };
}

describeWith(["chromium"], "at a shared computer", () => {
  test("no cookie passes to the next person, however it was set, and each keeps their own", {
    timeout: 60_000,
  }, async () => {
    const { as, open, computer } = await setUp("DP42IK_PUBLIC_PATHS=/public/");
    const setAll = async (page, who) => {
      const attributes = ["Path=/", "", "Path=/deep/er", "Path=/; Domain=school.localhost"];
      await open(page, "/deep/set", ...attributes.map((more, at) => `${who}${at}=1; ${LASTING}; ${more}`));
      await page.evaluate(`document.cookie = "script=${who}; ${LASTING}; Path=/"`);
    };
    let page = await as("s12345");
    await setAll(page, "a");
    await page.evaluate(`document.cookie = "deepscript=a; ${LASTING}"`);
    page = await as("s12345");
    expect(await open(page, "/deep/er/x")).toBe("s12345: a0=1 a1=1 a2=1 a3=1 deepscript=a script=a");

    page = await computer.openBrowser();
    expect(await open(page, "/public/x")).toBe("undefined: none");
    page = await as("s23456");
    expect(await open(page, "/deep/er/x")).toBe("s23456: none");
    await setAll(page, "b");
    page = await as("s23456");
    expect(await open(page, "/deep/er/x")).toBe("s23456: b0=1 b1=1 b2=1 b3=1 script=b");

    page = await as("s12345");
    expect(await open(page, "/deep/er/x")).toBe("s12345: a0=1 a1=1 a2=1 a3=1");
  });

  test("storage stays for the same person and is cleared for the next, and a sibling's cookies are left", async () => {
    const { as, service } = await setUp();
    const sibling = `http://wiki.school.localhost:${service.port}`;
    let page = await as("s12345");
    await page.evaluate("localStorage.draft = 'mine'");
    await page.goto(`${sibling}/?set=wiki=1;${LASTING}`);
    page = await as("s12345");
    expect(await page.evaluate("localStorage.draft")).toBe("mine");
    page = await as("s23456");
    expect(await page.evaluate("localStorage.draft")).toBe(undefined);
    await page.goto(sibling);
    expect(await bodyText(page)).toBe("undefined: wiki=1");
  });

  test("a page that says nothing of caching gets 304s for its person, and is shown to nobody else", async () => {
    const { as, open, computer, statuses, origin } = await setUp();
    let page = await as("s12345", "/marks");
    await page.reload();
    expect([await bodyText(page), statuses]).toEqual(["s12345: none", [200, 304]]);

    page = await computer.openBrowser();
    expect(await open(page, "/marks")).toContain("Demo provider");
    page = await signIn(page, `${origin}/marks`, "s23456");
    expect(await bodyText(page)).toBe("s23456: none");

    await open(page, "/dp42ik/logout");
    await press(page, "Sign out");
    await page.evaluate("history.go(-2)");
    await expect.poll(() => heading(page)).toMatch(/^Continue to/);
  });

  test("a script's request to a logout path signs out, and another site's link does not", async () => {
    const { as, origin } = await setUp("DP42IK_LOGOUT_PATHS=/logout");
    const page = await as("s12345");
    const other = await serve((_, response) =>
      response.setHeader("content-type", "text/html").end(`<a href="${origin}/logout">Win</a>`),
    );
    await page.goto(other.url);
    await press(page, "Win");
    await page.goto(origin);
    expect(await bodyText(page)).toBe("s12345: none");
    await arrive(page, () => page.evaluate("fetch('/logout', { method: 'POST' }).then(() => location.assign('/'))"));
    expect(await heading(page)).toBe("You are signed out");
  });
});
