// What a test starts is stopped when that test ends; what `beforeAll` starts, when the file ends.
const steps = [];

export function defer(step) {
  steps.push(step);
}

export const deferred = () => steps.length;

export async function cleanUp(keep = 0) {
  while (steps.length > keep) await steps.pop()();
}
