// deploy/compose.yaml, set up by the commands of docs/deploy.md. Only the provider and paospace are stand-ins.
import { appendFileSync, copyFileSync, mkdirSync, readFileSync } from "node:fs";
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
const SCHOOL = {
  "sso.example.org": "sso.test",
  "cca.example.org": "cca.test",
  "https://login.microsoftonline.com/TENANT-ID/v2.0": "https://provider.test:9443",
  "CLIENT-ID": "portal",
  "stu.example.org": PUPIL_DOMAIN,
  ' dp42ik "$@"': ` ${IMAGE} "$@"`,
};

describeUnless(
  DOCKER_MISSING || (!COMPOSE && "install it with: apt-get install docker-compose"),
  "the Compose file",
  () => {
    test("is brought up read-only, and signed in through", { timeout: 600_000 }, async () => {
      await buildImage();
      const { folder: cwd, cert } = workFolder();
      copyFileSync(join(ROOT, "deploy/compose.yaml"), join(cwd, "compose.yaml"));
      tempFile("client-secret.txt", `${CLIENT_SECRET}\n`, cwd);
      const [, documented] = /```sh\n(dp42ik\(\) .*?)```/s.exec(shipped("docs/deploy.md"));
      const script = Object.entries(SCHOOL).reduce(
        (text, [theirs, ours]) => text.replaceAll(theirs, () => ours),
        documented,
      );
      await mustRun("sh", ["-ec", script], { cwd });
      mkdirSync(join(cwd, "paospace"), { recursive: true });
      const [, key] = /DP42IK_KEY=(.*)/.exec(readFileSync(join(cwd, "cca.env"), "utf8"));
      appendFileSync(join(cwd, "cca.env"), "DP42IK_RELAY_TICKET=true\n");
      tempFile("paospace/cca.scfgs", `service_id cca\nkey_id 0\nkey_b64 ${key}\n`, cwd);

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
      const services = {
        provider: { ...provider, ...standIn("provider") },
        paospace: standIn("B"),
        portal: { environment: { NODE_EXTRA_CA_CERTS: "/tls/cert.pem" } },
      };
      tempFile("test.yaml", stringify({ services }), cwd);
      const env = {
        IMAGE,
        PAOSPACE_IMAGE: IMAGE,
        PORTAL_PORT: `127.0.0.1:${ports["sso.test"]}`,
        SIDECAR_PORT: `127.0.0.1:${ports["cca.test"]}`,
        OPEN_FILES: "4096",
      };
      const project = ["-p", basename(cwd).toLowerCase(), "-f", "compose.yaml", "-f", "test.yaml"];
      const compose = async (...args) =>
        (await mustRun(COMPOSE[0], [...COMPOSE.slice(1), ...project, ...args], { cwd, env })).trim();
      defer(() => compose("down"));
      await compose("up", "-d");

      const status = (url) =>
        visitorOf(ports, cert)
          .ask(url)
          .then((answer) => answer.status, String);
      const ready = () =>
        Promise.all([status("https://sso.test/readyz"), status("https://cca.test:8192/dp42ik/readyz")]);
      await expect.poll(ready, { timeout: 60_000, interval: 300 }).toEqual([200, 200]);
      expect((await visitorOf(ports, cert).signIn("https://cca.test:8192/student/api/user_info", "s10001")).text).toBe(
        '{"id":10001}',
      );
      expect(await mustRun("docker", ["port", await compose("ps", "-q", "paospace")])).toBe("");
      for (const name of ["portal", "sidecar"]) {
        expect(
          await mustRun("docker", ["inspect", "-f", "{{.HostConfig.ReadonlyRootfs}}", await compose("ps", "-q", name)]),
        ).toBe("true\n");
      }
    });
  },
);
