// deploy/compose.yaml, set up and looked after by the manual's own commands. Only the provider and paospace are stand-ins.
import { copyFileSync, mkdirSync } from "node:fs";
import { basename, join } from "node:path";
import { expect, test } from "vitest";
import { stringify } from "yaml";
import { PUPIL_DOMAIN } from "../paospace/stand-in.js";
import { defer } from "../support/cleanup.js";
import { ROOT, shipped, tempFile } from "../support/files.js";
import { describeUnless } from "../support/needs.js";
import { freePort } from "../support/net.js";
import { CLIENT_SECRET } from "../support/parts.js";
import { mustRun } from "../support/processes.js";
import { buildImage, DOCKER_MISSING, IMAGE, succeeds, visitorOf, workFolder } from "./engine.js";

const COMPOSE = [["docker-compose"], ["docker", "compose"]].find((command) => succeeds(...command, "version"));
const WHO = "https://cca.test:8192/student/api/user_info";
const SCHOOL = {
  "sso.example.org": "sso.test:8080",
  "cca.example.org": "cca.test",
  "https://login.microsoftonline.com/TENANT-ID/v2.0": "https://provider.test:9443",
  "CLIENT-ID": "portal",
  "stu.example.org": PUPIL_DOMAIN,
  "docker compose": COMPOSE?.join(" "),
  ' dp42ik "$@"': ` ${IMAGE} "$@"`,
};

/** The block of a page of the manual that holds these words, with the test's own names in it. */
function fromManual(page, words) {
  const block = shipped(`docs/${page}.md`)
    .split(/^```.*\n/m)
    .find((text, index) => index % 2 === 1 && text.includes(words));
  return Object.entries(SCHOOL).reduce((text, [theirs, ours]) => text.replaceAll(theirs, () => ours), block);
}

describeUnless(
  DOCKER_MISSING || (!COMPOSE && "install it with: apt-get install docker-compose"),
  "the Compose file",
  () => {
    test("is brought up read-only, and people stay signed in, or out, through the second day", {
      timeout: 600_000,
    }, async () => {
      await buildImage();
      const { folder: cwd, cert } = workFolder();
      copyFileSync(join(ROOT, "deploy/compose.yaml"), join(cwd, "compose.yaml"));
      tempFile("client-secret.txt", `${CLIENT_SECRET}\n`, cwd);
      const setUp = fromManual("deploy", "dp42ik() ");
      const printed = await mustRun("sh", ["-ec", setUp], { cwd });
      mkdirSync(join(cwd, "paospace"), { recursive: true });
      tempFile("paospace/cca.scfgs", /^oidc {.*^}/ms.exec(printed)[0], cwd);

      const ports = { "sso.test": await freePort(), "cca.test": await freePort(), "provider.test": await freePort() };
      const standIn = (role) => ({
        entrypoint: ["node", "/stand-ins.mjs", role],
        volumes: ["./stand-ins.mjs:/stand-ins.mjs:ro", "./tls:/tls:ro"],
      });
      const provider = {
        image: IMAGE,
        ports: [`127.0.0.1:${ports["provider.test"]}:9443`],
        networks: { portal: { aliases: ["provider.test"] } },
      };
      const trusting = { environment: { NODE_EXTRA_CA_CERTS: "/tls/cert.pem" } };
      const services = {
        provider: { ...provider, ...standIn("provider") },
        // `check --live` reaches both at their public names, as it would through the school's DNS.
        paospace: { ...standIn("A"), ...trusting },
        portal: { ...trusting, networks: { portal: { aliases: ["sso.test"] } } },
        sidecar: { networks: { portal: { aliases: ["cca.test"] } } },
      };
      tempFile("test.yaml", stringify({ services }), cwd);
      const env = {
        IMAGE,
        PAOSPACE_IMAGE: IMAGE,
        PORTAL_PORT: `127.0.0.1:${ports["sso.test"]}`,
        SIDECAR_PORT: `127.0.0.1:${ports["cca.test"]}`,
        OPEN_FILES: "4096",
        COMPOSE_FILE: "compose.yaml:test.yaml",
        COMPOSE_PROJECT_NAME: basename(cwd).toLowerCase(),
      };
      const shell = async (...lines) =>
        (await mustRun("sh", ["-ec", [setUp.split("\n")[0], ...lines].join("\n")], { cwd, env })).trim();
      const compose = (...args) => shell([...COMPOSE, ...args].join(" "));
      defer(() => compose("down"));
      expect(await shell(fromManual("deploy", "compose up -d"))).toMatch(/ok: cca's state folder/);

      const [stays, leaves] = [visitorOf(ports, cert), visitorOf(ports, cert)];
      for (const [visitor, account] of [
        [stays, "s10001"],
        [leaves, "s10002"],
      ])
        await visitor.signIn("https://cca.test:8192/", account);
      const copy = { cookie: leaves.cookieHeader(WHO) };
      await leaves.ask("https://cca.test:8192/dp42ik/logout", { form: {} });
      const standing = async () => {
        await stays.open("https://cca.test:8192/student/");
        return [(await stays.ask(WHO)).text, (await leaves.ask(WHO, { headers: copy })).status];
      };
      const stillHolds = () =>
        expect.poll(() => standing().catch(String), { timeout: 60_000, interval: 300 }).toEqual(['{"id":10001}', 401]);
      await stillHolds();

      const apply = fromManual("maintenance", "config=portal/");
      await shell(apply, `sed -i 's/^# site_name/site_name/' "$config"`, "apply");
      expect((await stays.ask("https://sso.test:8080/")).text).toContain("Our School");
      await shell(apply, fromManual("maintenance", "keygen"));
      await stillHolds();
      await leaves.signIn("https://cca.test:8192/");
      expect(leaves.cookieHeader(WHO)).toContain("session_cca=1.1.");
      await compose("restart");
      await stillHolds();
      await compose("exec -T sidecar node /opt/dp42ik/dist/cli/main.js revoke s10001");
      await expect.poll(async () => (await stays.ask(WHO)).status).toBe(401);

      expect(await mustRun("docker", ["port", await compose("ps", "-q", "paospace")])).toBe("");
      for (const name of ["portal", "sidecar"]) {
        expect(
          await mustRun("docker", [
            "inspect",
            "-f",
            "{{.HostConfig.ReadonlyRootfs}} {{.HostConfig.RestartPolicy.Name}}",
            await compose("ps", "-q", name),
          ]),
        ).toBe("true always\n");
      }
    });
  },
);
