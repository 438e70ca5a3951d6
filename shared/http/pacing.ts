// Node accepts one connection in each turn of its event loop, and a turn lasts until every ready request has been
// handled. Under load, turns grow so long that newcomers wait for seconds while those already connected are served.
// Starting only a few requests in each turn, in order of arrival, keeps the turns short.

const STARTS_PER_TURN = 16;

/** Wraps `start`. At most one call for each open connection is ever waiting. */
export function paced<A, B>(start: (a: A, b: B) => void): (a: A, b: B) => void {
  const waiting: [A, B][] = [];
  let started = 0;

  const run = (a: A, b: B): void => {
    if (started++ === 0) setImmediate(nextTurn);
    start(a, b);
  };
  const nextTurn = (): void => {
    started = 0;
    for (const [a, b] of waiting.splice(0, STARTS_PER_TURN)) run(a, b);
  };
  return (a, b) => {
    if (started < STARTS_PER_TURN) run(a, b);
    else waiting.push([a, b]);
  };
}
