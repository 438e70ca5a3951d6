import { chmodSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { apache } from "../support/apache.js";
import { shipped, tempFile, tempFolder } from "../support/files.js";
import { describeWith } from "../support/needs.js";
import { freePort } from "../support/net.js";
import { sidecarWith } from "../support/parts.js";
import { mustRun, run } from "../support/processes.js";
import { makeToken } from "../support/tokens.js";

describeWith(["git", "apache2"], "git, with git-http-backend behind Apache", () => {
  test("clones and pushes with a token as its password, until the token is deleted", async () => {
    const [port, served, cwd] = [await freePort(), tempFolder(), tempFolder()];
    await mustRun("git", ["init", "--bare", "--shared=0666", "-b", "main", join(served, "notes.git")]);
    const backend = join((await mustRun("git", ["--exec-path"])).trim(), "git-http-backend");
    const config = `${/^SetEnvIf .*/m.exec(shipped("docs/recipes.md"))[0]}
      SetEnv GIT_PROJECT_ROOT ${served}
      SetEnv GIT_HTTP_EXPORT_ALL 1
      SetEnv GIT_CONFIG_GLOBAL ${tempFile("gitconfig", "[safe]\ndirectory = *\n", served)}
      ScriptAlias / ${backend}/`;
    await apache(port, ["alias", "cgi", "env", "setenvif"], config, served);
    const sidecar = await sidecarWith({
      UPSTREAM: `http://127.0.0.1:${port}`,
      TOKENS: "true",
      STATE_DIR: tempFolder(),
    });
    const { token, remove } = await makeToken(sidecar, await sidecar.cookieFor());

    // git asks for a password only when it is challenged.
    const GIT_ASKPASS = tempFile("ask", `#!/bin/sh\ncase "$1" in Password*) echo ${token};; *) echo me;; esac\n`);
    chmodSync(GIT_ASKPASS, 0o700);
    const env = { GIT_ASKPASS, GIT_CONFIG_GLOBAL: tempFile("config", "[user]\nname = test\nemail = test@localhost\n") };
    const git = (...args) => run("git", args, { cwd, env });
    await git("clone", `${sidecar.url}/notes.git`, ".");
    tempFile("essay", "words", cwd);
    for (const step of ["add .", "commit -m first", "push origin HEAD:main", `clone ${sidecar.url}/notes.git again`])
      expect(await git(...step.split(" "))).toMatchObject({ code: 0 });
    expect((await git("-C", "again", "show", "HEAD:essay")).stdout).toBe("words");

    await remove();
    for (const step of ["push origin HEAD:other", `clone ${sidecar.url}/notes.git third`])
      expect((await git(...step.split(" "))).stderr).toContain("Authentication failed");
  });
});
