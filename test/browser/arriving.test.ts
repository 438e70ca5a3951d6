// However a person arrives: one Continue, and the page that was asked for. JavaScript is off.
import http from "node:http";
import { text } from "node:stream/consumers";
import { beforeAll, expect, test } from "vitest";
import { arrive, bodyText, enterPassword, heading, launchBrowser, newPage, press } from "../support/browser.js";
import { installation } from "../support/installation.js";
import { describeWith } from "../support/needs.js";
import { freePort, serve } from "../support/net.js";
import { Visitor } from "../support/visitor.js";

const PATH = "/essay?id=7&q=a%20b";
const htmlPage = (body) => (_, response) => response.setHeader("content-type", "text/html").end(body);

describeWith(["chromium"], "arriving", () => {
  let browser;
  beforeAll(async () => {
    browser = await launchBrowser();
  });

  async function setUp(options) {
    const service = await serve(async (request, response) => {
      const saved = request.method === "POST" ? `saved ${await text(request)}` : "";
      htmlPage(`${saved}<form method=POST action=/save><textarea name=t></textarea><button>Save</button></form>`)(
        request,
        response,
      );
    });
    const school = await installation();
    const sidecar = await school.addService("cca", service.url, options);
    return { ...school, sidecar, origin: sidecar.origin, url: sidecar.origin + PATH, page: await newPage(browser) };
  }

  /** Does what each page asks, and fails on any page but the provider's and Continue. Gives the presses and the last URL. */
  async function finish(page) {
    let presses = 0;
    while ((await page.locator("textarea").count()) === 0 && presses < 4) {
      const title = await heading(page);
      if (title === "Demo provider") await enterPassword(page, "s12345");
      else if (title === "Continue to cca") await press(page, "Continue").then(() => presses++);
      else throw new Error(`another page: ${await bodyText(page)}`);
    }
    return [presses, page.url()];
  }
  const open = (page, url) => arrive(page, () => page.goto(url, { waitUntil: "commit" }));

  test("from the portal's list, and from /login?svc=", async () => {
    const { portal, origin, page } = await setUp();
    await page.goto(portal.origin);
    await press(page, "cca");
    expect(await finish(page)).toEqual([1, `${origin}/`]);
    const other = await newPage(browser);
    await other.goto(`${portal.origin}/login?svc=cca`);
    expect(await finish(other)).toEqual([1, `${origin}/`]);
  });

  test.each([11, 120])("after %i minutes at the provider", async (minutes) => {
    const { portal, sidecar, url, page } = await setUp();
    await page.goto(url);
    portal.ahead = sidecar.ahead = minutes * 60;
    if (minutes > 60) await page.context().clearCookies({ name: /dp42ik/ });
    expect([await finish(page), portal.refusals()]).toEqual([[1, url], ["sign_in_restarted"]]);
  });

  test("by Back, and by a bookmark of the provider's page", async () => {
    const { url, page } = await setUp();
    const [bookmark] = await Promise.all([page.waitForRequest(/\/auth\?/), page.goto(url)]);
    await finish(page);
    await arrive(page, () => page.goBack({ waitUntil: "commit" }));
    expect(await finish(page)).toEqual([1, url]);
    const nextDay = await newPage(browser);
    await nextDay.goto(bookmark.url());
    expect(await finish(nextDay)).toEqual([1, url]);
  });

  test.each(["Mozilla/4.0 (compatible; ms-office; MSOffice 16)", "some other program"])(
    "by a link that %s followed first",
    async (agent) => {
      const { provider, url, page } = await setUp();
      const program = new Visitor({ headers: { accept: "text/html", "user-agent": agent } });
      let last = url;
      // Entra ID shows its page at the authorization URL, so that is where the redirects end.
      while (!last.startsWith(provider.url)) {
        const { location } = (await program.ask(last)).headers;
        if (!location) break;
        last = location;
      }
      expect(last === url).toBe(agent.includes("office"));
      await open(page, last);
      expect(await finish(page)).toEqual([1, url]);
    },
  );

  test.each([
    ["the portal", /sso\./, "Please start again"],
    ["the service", /cca\./, "Cookies are blocked"],
  ])("with %s's cookies lost every time, nothing loops", async (_, host, title) => {
    const { url, portal } = await setUp();
    const visitor = new Visitor();
    const jar = visitor.jar.bind(visitor);
    visitor.jar = (at) => (host.test(new URL(at).hostname) ? new Map() : jar(at));
    let page = await visitor.reachHandOff(url, "s12345");
    if (page.text.includes('name="ticket"')) page = await visitor.submit(page);
    expect([page.text.includes(title), page.headers.refresh]).toEqual([true, undefined]);
    expect(portal.refusals().filter((reason) => reason === "sign_in_restarted").length).toBeLessThan(2);
  });

  test("under a second host name", async () => {
    const { url, page } = await setUp();
    await page.goto(url.replace("cca.", "courses."));
    expect(await finish(page)).toEqual([1, url]);
    await page.goto(url.replace("cca.", "courses."));
    expect(await finish(page)).toEqual([0, url]);
  });

  test("behind a proxy that rewrites Host", async () => {
    const inner = await freePort();
    const { url, page, origin } = await setUp({ flags: ["--listen", `127.0.0.1:${inner}`] });
    const forward = (request, response) => {
      const options = {
        port: inner,
        host: "127.0.0.1",
        method: request.method,
        path: request.url,
        headers: { ...request.headers, host: "inner" },
      };
      request.pipe(
        http.request(options, (answer) => answer.pipe(response.writeHead(answer.statusCode, answer.headers))),
      );
    };
    await serve(forward, Number(new URL(origin).port));
    await page.goto(url);
    expect(await finish(page)).toEqual([1, url]);
  });

  test("in a learning platform's frame", async () => {
    const { url, page, portal } = await setUp();
    await page.goto(
      (await serve(htmlPage(`<iframe src="${url}"></iframe><iframe src="${portal.origin}"></iframe>`))).url,
    );
    const link = page.frameLocator("iframe >> nth=0").getByRole("link", { name: "Sign in in a new tab" });
    const [tab] = await Promise.all([page.context().waitForEvent("page"), link.click()]);
    expect(await finish(tab)).toEqual([1, url]);
    expect(page.frames().at(-1).url()).toMatch(/^chrome-error:/);
  });

  test("with a long form, after the session has expired", async () => {
    const { portal, sidecar, url, page } = await setUp();
    await page.goto(url);
    await finish(page);
    await page.locator("textarea").fill("my-essay");
    portal.ahead = sidecar.ahead = 13 * 3600;
    await press(page, "Save");
    expect(await bodyText(page)).toContain("come back here, reload the page");
    const [tab] = await Promise.all([page.context().waitForEvent("page"), page.getByRole("link").click()]);
    expect(await finish(tab)).toEqual([1, url]);
    await page.reload();
    expect(await bodyText(page)).toContain("saved t=my-essay");
  });
});
