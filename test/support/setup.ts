import fc from "fast-check";
import { afterAll, beforeEach } from "vitest";
import { cleanUp, deferred } from "./cleanup.js";

fc.configureGlobal({ seed: 42, numRuns: 300 });

beforeEach(() => {
  const keep = deferred();
  return () => cleanUp(keep);
});
afterAll(() => cleanUp());
