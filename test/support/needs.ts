import { describe, test } from "vitest";
import { which } from "./processes.js";

/** A `describe` for a suite that needs something: where that is `missing`, it skips and says what to install. In CI it fails. */
export function describeUnless(missing, title, ...suite) {
  if (!missing) return describe(title, ...suite);
  return test(title, (context) => {
    if (process.env.CI === "true") throw new Error(missing);
    console.warn(`Skipped "${title}": ${missing}`);
    context.skip(missing);
  });
}

const PACKAGES = { "systemd-analyze": "systemd" };

export function describeWith(programs, title, suite) {
  const absent = programs.filter((name) => !which(name)).map((name) => PACKAGES[name] ?? name);
  return describeUnless(absent.length > 0 && `install it with: apt-get install ${absent.join(" ")}`, title, suite);
}
