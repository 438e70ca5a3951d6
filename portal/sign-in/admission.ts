// Whether a person may enter a service, and with which roles.
import { Refusal } from "../../shared/pages/refusal.js";
import { lowerAscii } from "../../shared/settings/parsers.js";
import type { Grant, RegisteredService } from "../settings/registry.js";
import type { Person } from "./identity.js";

const GUID = /^[\da-f]{8}(-[\da-f]{4}){3}-[\da-f]{12}$/i;

/** Gives the person's roles, or throws a Refusal. */
export function admit(person: Person, { allow, roles, serviceId }: RegisteredService): string[] {
  if (allow && !includes(allow, person)) {
    const detail = `the account is not in the allow table of ${serviceId}`;
    throw new Refusal("account_refused", "not_allowed", detail, { account: person.account });
  }
  return [...roles].filter(([, grant]) => includes(grant, person)).map(([name]) => name);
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
