// Whether a person may enter a service, and with which roles.
import { Refusal } from "../../shared/pages/refusal.js";
import { lowerAscii } from "../../shared/settings/parsers.js";
import type { IdentitySettings } from "../settings/oidc.js";
import type { Grant, RegisteredService } from "../settings/registry.js";
import type { Person } from "./identity.js";

const GUID = /^[\da-f]{8}(-[\da-f]{4}){3}-[\da-f]{12}$/i;

/** Gives the person's roles, or throws a Refusal. */
export function admit(person: Person, { allow, roles, serviceId }: RegisteredService): string[] {
  if (allow && !includes(allow, person)) {
    const { groups, appRoles } = person.absent;
    const detail = [
      `the account is not in the allow table of ${serviceId}`,
      groups &&
        allow.groups.length > 0 &&
        `the provider sent no ${groups} claim (see oidc.groups_claim and oidc.scopes)`,
      appRoles &&
        allow.appRoles.length > 0 &&
        `the provider sent no ${appRoles} claim (see oidc.roles_claim and oidc.scopes)`,
    ]
      .filter(Boolean)
      .join("; ");
    throw new Refusal("account_refused", "not_allowed", detail, { account: person.account });
  }
  return [...roles].filter(([, grant]) => includes(grant, person)).map(([name]) => name);
}

/** The claims that this service has a use for, and that a person may lack. */
export function claimsWanted({ allow, roles, share }: RegisteredService, settings: IdentitySettings): string[] {
  const grants = [...(allow ? [allow] : []), ...roles.values()];
  return [
    grants.some(({ groups }) => groups.length > 0) && settings.groupsClaim,
    grants.some(({ appRoles }) => appRoles.length > 0) && settings.rolesClaim,
    (share.includes("email") || grants.some(({ domains }) => domains.length > 0)) && settings.emailClaim,
    share.includes("name") && settings.nameClaim,
  ].filter((claim) => claim !== false);
}

function includes(grant: Grant, { userId, account, domain, groups, appRoles }: Person): boolean {
  if (grant.users.includes(lowerAscii(userId)) || (domain !== undefined && grant.domains.includes(domain))) return true;
  if (grant.appRoles.some((role) => appRoles.includes(role))) return true;
  if (grant.groups.length === 0) return false;
  if (groups === undefined) {
    const detail =
      "groups overage: the token lists no groups. Send only groups assigned to the application, or use app roles";
    throw new Refusal("too_many_groups", "groups_overage", detail, { account });
  }
  // A GUID may be pasted in either case; a name must match exactly.
  return grant.groups.some(
    (group) => groups.includes(group) || (GUID.test(group) && groups.includes(group.toLowerCase())),
  );
}
