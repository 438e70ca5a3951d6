// The systemd units and Kubernetes manifests are validated here, not run.
import { readdirSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { parseAllDocuments } from "yaml";
import { loadPortalSettings } from "../../portal/settings/config-file.js";
import { readSidecarSettings } from "../../sidecar/settings/variables.js";
import { ROOT, shipped } from "../support/files.js";
import { describeWith } from "../support/needs.js";
import { KEY } from "../support/parts.js";
import { problemsOf } from "../support/problems.js";
import { run } from "../support/processes.js";

describeWith(["systemd-analyze"], "the systemd units", () => {
  test.each(readdirSync(join(ROOT, "deploy/systemd")))("%s verifies, and its exposure is under 2.0", async (name) => {
    const unit = join(ROOT, "deploy/systemd", name);
    expect(await run("systemd-analyze", ["verify", unit])).toEqual({ code: 0, stdout: "", stderr: "" });
    expect((await run("systemd-analyze", ["security", "--offline=true", "--threshold=19", unit])).code).toBe(0);
  });
});

test("each instance of the sidecar's unit has its own user, so that none reads another's key", () => {
  expect(shipped("deploy/systemd/dp42ik-sidecar@.service")).toMatch(/^User=\w+%i$/m);
});

describe("the Kubernetes manifests", () => {
  const objects = readdirSync(join(ROOT, "deploy/kubernetes")).flatMap((name) =>
    parseAllDocuments(shipped(`deploy/kubernetes/${name}`)).map((document) => document.toJS()),
  );
  const named = (kind, name) => objects.find((object) => object.kind === kind && object.metadata.name === name);

  test.each(objects)("$kind $metadata.name fits the API's schema", async (object) => {
    const { [object.kind]: Model } = await import(
      /* @vite-ignore */ `kubernetes-models/${object.apiVersion}/${object.kind}`
    );
    expect(() => new Model(object).validate()).not.toThrow();
  });

  test("their settings do not start as published, and fit the ports and the policy once filled in", () => {
    const [container] = named("Deployment", "paospace").spec.template.spec.containers;
    const env = {
      ...named("Secret", "dp42ik-cca").stringData,
      ...Object.fromEntries(container.env.map(({ name, value }) => [name, value])),
    };
    const toml = named("Secret", "dp42ik-portal").stringData["portal.toml"];
    expect([
      problemsOf(() => readSidecarSettings(env)).length,
      problemsOf(() => loadPortalSettings("portal.toml", {}, toml)).length,
    ]).toEqual([1, 2]);

    const sidecar = readSidecarSettings({ ...env, DP42IK_KEY: KEY });
    const portal = loadPortalSettings("portal.toml", {}, toml.replaceAll("REPLACE", KEY));
    expect([sidecar.warnings, sidecar.portalUrl, sidecar.origin]).toEqual([
      [],
      portal.baseUrl,
      portal.services.get(sidecar.serviceId).origin,
    ]);
    const { port } = sidecar.serving.listen;
    expect([container.ports[0].containerPort, named("NetworkPolicy", "paospace").spec.ingress]).toEqual([
      port,
      [{ ports: [{ protocol: "TCP", port }] }],
    ]);
    expect(named("Deployment", "sso-portal").spec.template.spec.containers[0].ports[0].containerPort).toBe(
      portal.serving.listen.port,
    );
  });
});
