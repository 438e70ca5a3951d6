// What `check --live` learns about one part.
import { describe } from "./log.js";

export interface Finding {
  readonly subject: string;
  readonly problems: string[];
  /** What could not be tried, and why. */
  readonly untried: string[];
}

/** What `run` throws is a problem too. */
export async function examine(subject: string, run: (finding: Finding) => Promise<unknown>): Promise<Finding> {
  const finding: Finding = { subject, problems: [], untried: [] };
  await run(finding).catch((error: unknown) => finding.problems.push(describe(error)));
  return finding;
}
