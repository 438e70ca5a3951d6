#!/usr/bin/env node
// The `dp42ik` command. Each command's code is loaded only when it runs.
import { readFileSync } from "node:fs";
import { Command, CommanderError, Option } from "commander";
import { SettingsError } from "../shared/settings/error.js";
import { GO_FLAGS } from "../shared/settings/go-flag-names.js";
import { CommandFailure } from "./failure.js";
import { restartLean } from "./lean-node.js";

const { version } = JSON.parse(readFileSync(new URL(import.meta.resolve("dp42ik/package.json")), "utf8"));

const program = new Command("dp42ik")
  .description("Single sign-on with no JavaScript: an OpenID Connect portal, and a sidecar for each service.")
  .version(version)
  .addHelpText("after", "\nExit codes: 0 done, 1 failed or refused, 2 wrong usage or settings.")
  .showHelpAfterError("Add --help for usage.")
  // A mistyped `--flag=value` is quoted in the error, and the value may be a key.
  .configureOutput({ outputError: (message, write) => write(message.replace(/(option '[^'=]*)=.*'/, "$1'")) })
  .exitOverride();

const EITHER_CONFIG =
  "a portal's TOML file or a sidecar's env file (default: DP42IK_* variables, ./portal.toml, ./sidecar.env)";

const portal = program
  .command("portal")
  .description("run the portal")
  .option("--config <file>", "the TOML file")
  .hook("preAction", () => restartLean("portal"))
  .action(async (_, command) => (await import("./portal.js")).runPortal(command));
for (const [flag, key] of Object.entries(GO_FLAGS)) {
  const option = new Option(`--${flag} <value>`, `as ${key.replace("[1]", "")}`).conflicts("config");
  portal.addOption(option.helpGroup("The Go portal's flags, with one dash or two, in place of --config:"));
}

program
  .command("sidecar")
  .description("run a sidecar, set by DP42IK_* variables")
  .option("--config <file>", "a file of NAME=value lines; variables that are set already win")
  .hook("preAction", () => restartLean("sidecar"))
  .action(async (options) => (await import("./sidecar.js")).runSidecar(options));

program
  .command("keygen")
  .description("print a fresh 256-bit key")
  .action(async () => console.log((await import("../shared/ticket/keys.js")).generateKey()));

program
  .command("init")
  .description("write a new portal config; what is not given is left empty, to fill in")
  .option("--config <file>", "the file to write", "portal.toml")
  .option("--origin <url>", "the portal's public origin")
  .option("--issuer <url>", "the provider's issuer")
  .option("--client-id <id>", "the application (client) ID")
  .option("--client-secret-file <file>", "a file with the client secret, to copy into the config")
  .option("--domain <domain>", "the allowed e-mail domain")
  .option("--listen <address>", "where the portal listens", "127.0.0.1:8080")
  .option("--tls-cert-file <file>", "serve HTTPS with this certificate")
  .option("--tls-key-file <file>", "and this key")
  .action(async (options) => (await import("./init.js")).runInit(options));

program
  .command("service")
  .description("change the portal's registry")
  .command("add <id>")
  .description("register a service with a fresh key, and write its sidecar's env file")
  .requiredOption("--origin <url>", "the service's public origin")
  .requiredOption("--upstream <url>", "where the sidecar finds the service")
  .option("--name <text>", "the name that people see")
  .option("--preset <name>", "write all that a known service needs: paospace")
  .option("--share <parts>", "give the service the person's email, name, or both between commas")
  .option("--state-dir <folder>", "where the sidecar keeps sign-outs and tokens")
  .option("--listen <address>", "where the sidecar listens (default: 127.0.0.1:8192)")
  .option("--tls-cert-file <file>", "the sidecar serves HTTPS with this certificate")
  .option("--tls-key-file <file>", "and this key")
  .option("--config <file>", "the portal's config", "portal.toml")
  .option("--out <file>", "the env file to write (default: ID.env beside the config)")
  .action(async (id, options) => (await import("./service-add.js")).runServiceAdd(id, options));

program
  .command("check")
  .description("validate either side's settings without serving")
  .option("--config <file>", EITHER_CONFIG)
  .option("--live", "also ask the provider, sidecars and services what would break a sign-in")
  .option("--wait <seconds>", "with --live, go on trying for this long until nothing fails")
  .option("--path <paths...>", "with --live, further paths that must not answer without a session")
  .action(async (options) => (await import("./check/run.js")).runCheck(options));

program
  .command("health")
  .description("exit 0 if the program with these settings answers on this machine")
  .option("--config <file>", EITHER_CONFIG)
  .action(async (options) => (await import("./health.js")).runHealth(options));

const ticket = program.command("ticket").description("make or explain a ticket");
ticket
  .command("issue")
  .description("print a ticket, for testing with curl")
  .requiredOption("--user <id>", "the user ID")
  .option("--service <id>", "which service, if the config has several")
  .option("--roles <names>", "roles, between commas")
  .option("--ttl <duration>", "how long it lives, up to 600s")
  .option("--config <file>", EITHER_CONFIG)
  .action(async (options) => (await import("./ticket.js")).runTicketIssue(options));
ticket
  .command("inspect [ticket]")
  .description("show a ticket's fields, or why it is refused; reads standard input if none is given")
  .option("--service <id>", "which service (default: each is tried)")
  .option("--config <file>", EITHER_CONFIG)
  .action(async (text, options) => (await import("./ticket.js")).runTicketInspect(text, options));

program
  .command("revoke <user>")
  .description("end a user's sessions and tokens; needs DP42IK_STATE_DIR or DP42IK_REDIS_URL")
  .option("--config <file>", "a sidecar's env file to take the variable from")
  .action(async (user, options) => (await import("./revoke.js")).runRevoke(user, options));

/** Go spells a long flag with one dash, and its portal has no command word. */
function withGoSpelling(argv: string[]): string[] {
  const isGoFlag = (word = ""): boolean => Object.hasOwn(GO_FLAGS, /^--?([\w-]+)/.exec(word)?.[1] ?? "");
  const words = isGoFlag(argv[0]) ? ["portal", ...argv] : argv;
  return words[0] === "portal" ? words.map((word) => (isGoFlag(word) ? word.replace(/^--?/, "--") : word)) : words;
}

try {
  await program.parseAsync(withGoSpelling(process.argv.slice(2)), { from: "user" });
} catch (error) {
  if (error instanceof CommanderError) {
    process.exitCode = error.exitCode === 0 ? 0 : 2;
  } else if (error instanceof SettingsError) {
    console.error(error.problems.map((problem) => `dp42ik: ${problem}`).join("\n"));
    process.exitCode = 2;
  } else if (error instanceof CommandFailure) {
    console.error(`dp42ik: ${error.message}`);
    process.exitCode = 1;
  } else {
    throw error;
  }
}
