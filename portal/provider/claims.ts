export type Claims = Readonly<Record<string, unknown>>;

/** A claim by its whole name, which may hold dots, or else by a dotted path. */
export function claimAt(claims: Claims, path: string): unknown {
  const step = (from: unknown, name: string): unknown =>
    typeof from === "object" && from !== null && Object.hasOwn(from, name) ? (from as Claims)[name] : undefined;
  return step(claims, path) ?? path.split(".").reduce(step, claims) ?? undefined;
}
