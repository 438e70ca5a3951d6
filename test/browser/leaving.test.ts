import { expect, test } from "vitest";
import { arrive, launchBrowser, newPage, press, signIn } from "../support/browser.js";
import { tempFolder } from "../support/files.js";
import { installation } from "../support/installation.js";
import { describeWith } from "../support/needs.js";
import { serve } from "../support/net.js";
import { recordingService } from "../support/parts.js";
import { ask } from "../support/visitor.js";

describeWith(["chromium"], "with JavaScript off", () => {
  test.each(["is down", "never answers"])("one press signs out of two services while a third %s", async (fate) => {
    const [school, service, page] = [
      await installation(),
      await recordingService(),
      await newPage(await launchBrowser()),
    ];
    const sidecars = [];
    for (const id of ["down", "cca", "library"]) sidecars.push(await school.addService(id, service.url));
    const [down, cca, library] = sidecars;
    await signIn(page, down.origin, "s12345");
    for (const { origin } of [cca, library]) await page.goto(origin).then(() => press(page, "Continue"));
    const cookie = (await page.context().cookies()).map(({ name, value }) => `${name}=${value}`).join("; ");
    const statuses = () =>
      Promise.all([cca, library].map(async ({ origin }) => (await ask(origin, { headers: { cookie } })).status));
    expect(await statuses()).toEqual([200, 200]);
    await down.stop();
    if (fate === "never answers") await serve(() => {}, down.port);

    await page.goto(`${cca.origin}/dp42ik/logout`);
    await page.getByRole("button", { name: "Sign out of all services" }).click({ noWaitAfter: true });
    await expect.poll(statuses).toEqual([401, 401]);
    const confirmed = () =>
      Promise.all(
        page
          .frames()
          .filter((frame) => frame.url().includes("/logout/notice"))
          .map((frame) => frame.locator("h1").innerText()),
      );
    await expect.poll(confirmed).toEqual(["✓ Signed out", "✓ Signed out"]);
    if (fate === "is down") await expect.poll(() => page.locator("li").first().innerText()).toContain("Not confirmed");
  });

  test("a person types a name, presses Enter, and is shown a token that works", async () => {
    const [school, service, page] = [
      await installation(),
      await recordingService(),
      await newPage(await launchBrowser()),
    ];
    const { origin } = await school.addService("cca", service.url, {
      flags: ["--state-dir", tempFolder()],
      lines: "DP42IK_TOKENS=true",
    });
    await signIn(page, `${origin}/dp42ik/tokens`, "s12345");
    await page.getByLabel("Name of the program").pressSequentially("phone");
    await arrive(page, () => page.keyboard.press("Enter"));
    const headers = { authorization: `Bearer ${await page.locator("code").innerText()}` };
    expect((await ask(origin, { headers })).text).toBe("s12345 at /");
    await press(page, "Delete phone");
    expect((await ask(origin, { headers })).status).toBe(401);
  });
});
