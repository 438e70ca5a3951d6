// paospace in Chromium, set up by the lines of docs/paospace.md. Scripts are on, since its own pages need them.
import { describe, expect, test } from "vitest";
import { heading, press, sharedComputer, signIn } from "../support/browser.js";
import { shipped } from "../support/files.js";
import { installation } from "../support/installation.js";
import { describeWith } from "../support/needs.js";
import { freePort } from "../support/net.js";
import { PAOSPACES } from "./programs.js";
import { ACCOUNTS, PUPIL_DOMAIN, PUPILS } from "./stand-in.js";

/** The block of the manual that holds these words. */
const fromManual = (words) =>
  shipped("docs/paospace.md")
    .split(/^ *```.*\n/m)
    .find((block, index) => index % 2 === 1 && block.includes(words));

const oidc = (settings) => `oidc {\n${settings}\nbypass true\n}\nadmins {\nteacher1\n}\n`;

async function withOwnSignIn(paospace) {
  const [port, upstream] = [await freePort(), await freePort()];
  const microsoft = {
    client_id: "paospace",
    response_types: ["code id_token"],
    grant_types: ["implicit", "authorization_code"],
    client_secret: "unused",
    redirect_uris: [`https://cca.localhost:${port}/auth`],
  };
  const school = await installation({ domain: PUPIL_DOMAIN, accounts: ACCOUNTS, clients: [microsoft] });
  const lines = fromManual("DP42IK_PUBLIC_PATHS=/auth\n");
  const sidecar = await school.addService("cca", `http://127.0.0.1:${upstream}`, { https: true, port, lines });
  const { url } = school.provider;
  const config = oidc(`client paospace\nauthorize ${url}/auth\njwks ${url}/jwks`);
  await paospace.start(upstream, config);
  return sidecar;
}

async function withRelay(paospace) {
  const upstream = await freePort();
  const school = await installation({ domain: PUPIL_DOMAIN, accounts: ACCOUNTS });
  const lines = fromManual("DP42IK_RELAY_TICKET");
  const sidecar = await school.addService("cca", `http://127.0.0.1:${upstream}`, { https: true, lines });
  const authorize = fromManual("again=1").replace("https://cca.example.org:8192", sidecar.origin);
  const tickets = fromManual("key_b64").replace("the value of DP42IK_KEY", sidecar.env.DP42IK_KEY);
  await paospace.start(upstream, oidc(`client paospace\n${authorize}\njwks ${school.provider.url}/jwks`) + tickets);
  return sidecar;
}

/** By the preset and what it prints, but with `bypass` left on. */
async function withPreset(paospace) {
  const upstream = await freePort();
  const school = await installation({ domain: PUPIL_DOMAIN, accounts: ACCOUNTS });
  const sidecar = await school.addService("cca", `http://127.0.0.1:${upstream}`, { flags: ["--preset", "paospace"] });
  const forStaff = sidecar.printed.match(/^(allowed_email_domains|user_id) = .*/gm).join("\n");
  school.editConfig((text) => text.replace(/^allowed_email_domains.*/m, forStaff));
  school.portal.reload();
  const config = oidc(/^oidc {\n(.*)\n\tbypass false/ms.exec(sidecar.printed)[1]);
  await paospace.start(upstream, config);
  return sidecar;
}

/** Signs a pupil in with one Continue, and checks the name, the live counts and the courses. */
async function pupilGetsIn(page, url, id, { version }) {
  let greeted = false;
  page.on("websocket", (socket) => socket.on("framereceived", () => (greeted = true)));
  await signIn(page, url, `s${id}`);
  if (version === "C") await press(page, "Sign in to paospace");
  await page.getByText(/^ID \d+$/).waitFor();
  expect([page.url(), await page.getByText(/^ID \d+$/).innerText()]).toEqual([
    new URL("/student/", url).href,
    `ID ${id}`,
  ]);
  await expect.poll(() => greeted).toBe(true);
  await page.getByRole("tab", { name: "Review" }).click();
  await expect
    .poll(() =>
      page
        .getByText(/^(Chess|Pottery)$/)
        .first()
        .innerText(),
    )
    .toBe(PUPILS[id]);
}

const WAYS = [
  ["the preset", withPreset, "AC"],
  ["its own sign-in behind the gate", withOwnSignIn, "AC"],
  ["the relay", withRelay, "B"],
];

describeWith(["chromium", "openssl"], "in a browser", () => {
  for (const paospace of PAOSPACES) {
    const ways = WAYS.filter(([, , versions]) => versions.includes(paospace.version));
    describe.each(ways)(`${paospace.title}, with %s`, { timeout: 90_000 }, (_, setUp) => {
      test("each pupil at a shared computer gets their own account, whether the last one closed it or signed out", async () => {
        const { origin } = await setUp(paospace);
        const computer = sharedComputer();
        const start = paospace.version === "C" ? "/student/" : "/";
        await pupilGetsIn(await computer.openBrowser(), origin + start, 10001, paospace);

        const page = await computer.openBrowser();
        await pupilGetsIn(page, `${origin}/student/`, 10002, paospace);

        await page.goto(`${origin}/dp42ik/logout`);
        for (const name of ["Sign out", "Sign out of my school account", "Sign out"]) await press(page, name);
        await pupilGetsIn(page, `${origin}/student/`, 10001, paospace);
      });

      if (setUp === withPreset) {
        test("staff reach /admin/, and a pupil cannot reach bypass", async () => {
          const { origin } = await setUp(paospace);
          const computer = sharedComputer();
          let page = await signIn(await computer.openBrowser(), `${origin}/admin/`, "teacher1");
          if (paospace.version === "C") await press(page, "Sign in to paospace");
          expect([page.url(), await page.title()]).toEqual([`${origin}/admin/`, expect.stringContaining("CCA Admin")]);

          page = await computer.openBrowser();
          await pupilGetsIn(page, `${origin}/student/`, 10001, paospace);
          const post = (path) =>
            `fetch("${origin}${path}", { method: "POST", body: new URLSearchParams("bypass=10002") }).then((answer) => answer.status)`;
          for (const path of ["/auth", "/%61uth", "//auth"]) expect(await page.evaluate(post(path))).toBe(403);
          await page.reload();
          await page.getByText("ID 10001").waitFor();
          if (paospace.version !== "C") return;
          await press(page, "Log out");
          expect(await heading(page)).toBe("You are signed out");
        });

        test("a second device does not strand the first, which needs no press", async () => {
          const { origin } = await setUp(paospace);
          const pages = [await sharedComputer().openBrowser(), await sharedComputer().openBrowser()];
          for (const page of pages) await pupilGetsIn(page, `${origin}/student/`, 10001, paospace);
          for (const page of pages) {
            await page.reload();
            expect(await page.getByText(/^ID \d+$/).innerText()).toBe("ID 10001");
          }
        });
      }

      if (setUp !== withRelay) return;
      test("a pupil whose session a second device took gets back in with one Continue", async () => {
        const { origin } = await setUp(paospace);
        const page = await sharedComputer().openBrowser();
        await pupilGetsIn(page, origin, 10001, paospace);
        await pupilGetsIn(await sharedComputer().openBrowser(), origin, 10001, paospace);
        await page.reload();
        expect(await heading(page)).toBe("Continue to cca");
        await press(page, "Continue");
        await page.getByText("ID 10001").waitFor();
      });
    });
  }
});
