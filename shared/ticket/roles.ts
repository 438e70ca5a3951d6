// Roles ride in the ticket's authctx as `OIDC;roles=admin,staff`.

export const ROLE_NAME = /^[A-Za-z0-9_.-]+$/;

const PREFIX = "roles=";

export function authContextWith(roles: readonly string[]): string {
  return roles.length === 0 ? "OIDC" : `OIDC;${PREFIX}${roles.join(",")}`;
}

/** The roles in an authctx. A name that could not be a role's grants nothing. */
export function rolesIn(authContext: string): string[] {
  const [, ...parameters] = authContext.split(";");
  const list = parameters.find((parameter) => parameter.startsWith(PREFIX))?.slice(PREFIX.length) ?? "";
  return list.split(",").filter((name) => ROLE_NAME.test(name));
}
