/** The known name with the least edit distance to `name`. */
export function nearest(name: string, known: Iterable<string>): string | undefined {
  const typed = name.slice(0, 100).toLowerCase();
  const ranked = [...known].map((candidate) => ({ candidate, distance: distance(typed, candidate.toLowerCase()) }));
  return ranked.sort((a, b) => a.distance - b.distance)[0]?.candidate;
}

// Insertions and deletions only, so a name with a word left out stays near the whole one.
function distance(a: string, b: string): number {
  let row = Array.from({ length: b.length + 1 }, (_, j) => j);
  for (let i = 0; i < a.length; i++) {
    const next = [i + 1];
    for (let j = 0; j < b.length; j++) {
      next.push(a[i] === b[j] ? (row[j] ?? 0) : 1 + Math.min(row[j + 1] ?? 0, next[j] ?? 0));
    }
    row = next;
  }
  return row[b.length] ?? 0;
}
