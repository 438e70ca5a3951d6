// What the container suites share. TEST_BASE_IMAGE and TEST_REDIS_IMAGE name local images, for a machine that can pull none.
import { spawnSync } from "node:child_process";
import { chmodSync, mkdirSync } from "node:fs";
import https from "node:https";
import { join } from "node:path";
import tls from "node:tls";
import { buildSync } from "esbuild";
import { GenericContainer } from "testcontainers";
import { makeCertificate, ROOT, tempFolder } from "../support/files.js";
import { which } from "../support/processes.js";
import { Visitor } from "../support/visitor.js";

export const IMAGE = "dp42ik-test";
export const REDIS_IMAGE = process.env.TEST_REDIS_IMAGE ?? "redis:7-alpine";

export const succeeds = (command, ...args) => spawnSync(command, args, { timeout: 20_000 }).status === 0;

export const DOCKER_MISSING =
  (!succeeds("docker", "info") &&
    "no Docker engine answers; install docker.io and start it, or run under .ci/with-docker") ||
  (!which("openssl") && "install it with: apt-get install openssl");

export function buildImage() {
  const base = process.env.TEST_BASE_IMAGE;
  return GenericContainer.fromDockerfile(ROOT, "deploy/Dockerfile")
    .withBuildArgs(base ? { BASE_IMAGE: base } : {})
    .build(IMAGE, { deleteOnExit: false });
}

/** A folder with tls/ and stand-ins.mjs, which the image's user can read. */
export function workFolder() {
  const folder = tempFolder();
  mkdirSync(join(folder, "tls"));
  const { cert, keyFile } = makeCertificate(["sso.test", "cca.test", "provider.test"], join(folder, "tls"));
  chmodSync(keyFile, 0o644);
  buildSync({
    entryPoints: [join(ROOT, "test/containers/stand-ins.ts")],
    outfile: join(folder, "stand-ins.mjs"),
    bundle: true,
    platform: "node",
    format: "esm",
    keepNames: true,
    banner: { js: 'const require = (await import("node:module")).createRequire(import.meta.url);' },
  });
  return { folder, cert };
}

/** Reaches each host name at the loopback port that `ports` has for it at that moment, and verifies its certificate. */
export function visitorOf(ports, ca) {
  const agent = new https.Agent();
  agent.createConnection = ({ host }) => tls.connect({ host: "127.0.0.1", port: ports[host], servername: host, ca });
  return new Visitor({ agent });
}
