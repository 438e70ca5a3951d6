import { systemClock } from "../../shared/clock.js";
import type { Finding } from "../../shared/findings.js";
import { outwardFetch } from "../../shared/http/outward-fetch.js";
import { describe } from "../../shared/log.js";

/** A GET, or with `form` a POST. */
export async function ask(url: string, form?: Record<string, string>): Promise<Response> {
  const post = form && { method: "POST", body: new URLSearchParams(form) };
  return outwardFetch(url, { ...post, headers: { accept: "application/json" } }).catch((error: unknown) => {
    throw new Error(`it is not reachable (${describe(error)})`);
  });
}

/** An answer that is not JSON has no fields. */
export async function fieldsOf<T>(answer: Response): Promise<Partial<T>> {
  return ((await answer.json().catch(() => undefined)) as Partial<T> | undefined) ?? {};
}

export function compareClocks(theirs: number, clockSkew: number, { problems }: Finding): void {
  const ahead = theirs - systemClock();
  // Their time is in whole seconds, and a moment old.
  if (Math.abs(ahead) > Math.max(clockSkew, 2)) {
    problems.push(
      `its clock is ${Math.abs(ahead)} s ${ahead > 0 ? "ahead of" : "behind"} this machine's; run NTP on both`,
    );
  }
}
