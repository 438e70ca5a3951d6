// The demo that `npm start` runs, in Chromium with JavaScript off.
import { beforeAll, expect, test } from "vitest";
import { arrive, enterPassword, heading, launchBrowser, newPage, press } from "../support/browser.js";
import { ROOT, shipped } from "../support/files.js";
import { describeWith } from "../support/needs.js";
import { accepts, freePort, serve, until } from "../support/net.js";
import { launch } from "../support/processes.js";

const [, ...START] = JSON.parse(shipped("package.json")).scripts.start.split(" ");
const launchDemo = (port) => launch(process.execPath, START, { cwd: ROOT, env: { DEMO_PORT: String(port) } });

async function startDemo() {
  const port = await freePort(4);
  const demo = launchDemo(port);
  await until(
    () => demo.stdout.includes("Ctrl-C"),
    () => demo.stderr,
    60_000,
  );
  const [courses, library, portal] = demo.stdout.match(/http:\S+\//g);
  return { demo, port, courses, library, portal };
}

test("the demo stops cleanly on Ctrl-C", async () => {
  const { demo, port } = await startDemo();
  expect([await demo.stop("SIGINT"), await accepts(port)]).toEqual([0, false]);
});

test("the demo says which port is taken, and how to move", async () => {
  const port = await freePort(4);
  await serve(undefined, port + 2);
  const demo = launchDemo(port);
  expect([await demo.exited, demo.stderr]).toEqual([
    1,
    expect.stringMatching(new RegExp(`${port + 2}: the port is taken.*DEMO_PORT`, "s")),
  ]);
});

describeWith(["chromium"], "the demo in a browser", () => {
  let browser;
  let urls;
  beforeAll(async () => {
    [browser, urls] = [await launchBrowser(), await startDemo()];
  });
  const shown = (page) =>
    Promise.all([heading(page), page.locator("#user").innerText(), page.locator("#target").innerText()]);

  test("a deep link with a query is reached, and then the second service without a password", async () => {
    const page = await newPage(browser);
    await page.goto(`${urls.courses}student/courses?term=2&q=a%20b`);
    await enterPassword(page, "s12345");
    expect(await heading(page)).toBe("Continue to Course Selection");
    const [post] = await Promise.all([
      page.waitForRequest((request) => request.method() === "POST"),
      arrive(page, () => page.keyboard.press("Enter")),
    ]);
    expect(await post.allHeaders()).toMatchObject({ "sec-fetch-site": "cross-site", origin: "null" });
    expect(await shown(page)).toEqual(["Course Selection", "s12345", "/student/courses?term=2&q=a%20b"]);

    await press(page, "Library");
    await press(page, "Continue");
    expect(await shown(page)).toEqual(["Library", "s12345", "/"]);
  });

  test("starting from the portal", async () => {
    const page = await newPage(browser);
    await page.goto(urls.portal);
    await press(page, "Library");
    await enterPassword(page, "teacher1");
    await press(page, "Continue");
    expect(await shown(page)).toEqual(["Library", "teacher1", "/"]);
  });

  test("two tabs signing in to two services both finish", async () => {
    const first = await newPage(browser);
    const second = await first.context().newPage();
    await first.goto(`${urls.courses}one`);
    await enterPassword(first, "s12345");
    await second.goto(`${urls.library}two`);
    for (const page of [second, first]) await press(page, "Continue");
    expect([await shown(first), await shown(second)]).toEqual([
      ["Course Selection", "s12345", "/one"],
      ["Library", "s12345", "/two"],
    ]);
  });

  test("signing out here and at the provider leaves the next person a password prompt", async () => {
    const page = await newPage(browser);
    await page.goto(urls.courses);
    await enterPassword(page, "s12345");
    for (const name of ["Continue", "Sign out", "Sign out"]) await press(page, name);
    expect(await heading(page)).toBe("You are signed out");
    for (const name of ["Sign out of my school account", "Sign out"]) await press(page, name);
    await page.goto(urls.courses);
    expect(await heading(page)).toBe("Demo provider");
  });
});
