// Who a verified ID token says the person is.
import { Refusal } from "../../shared/pages/refusal.js";
import { lowerAscii } from "../../shared/settings/parsers.js";
import { faultInId } from "../../shared/ticket/fields.js";
import type { Profile } from "../../shared/ticket/profile.js";
import { type Claims, claimAt } from "../provider/claims.js";
import type { IdentitySettings } from "../settings/oidc.js";

export interface Person {
  readonly userId: string;
  /** What to call the account on a page. */
  readonly account: string;
  /** Absent unless there is an address that nothing speaks against. */
  readonly domain: string | undefined;
  readonly profile: Profile;
  /** Absent when there are too many for the token to list. */
  readonly groups: readonly string[] | undefined;
  readonly appRoles: readonly string[];
  /** The names of the groups claim and the roles claim, each if the provider did not send it. */
  readonly absent: { readonly groups?: string | undefined; readonly appRoles?: string | undefined };
}

/** The claims without which nobody is accepted. */
export function claimsNeeded({ userId, emailClaim, allowedDomains }: IdentitySettings): string[] {
  return [
    ...(allowedDomains.length > 0 ? [emailClaim] : []),
    ...(userId.startsWith("claim:") ? [userId.slice(6)] : []),
  ];
}

/** Throws a Refusal for an account that the portal does not accept. */
export function identify(claims: Claims, settings: IdentitySettings): Person {
  const { userId: source, emailClaim, allowedDomains, allowGuests } = settings;
  // Only ASCII white space is trimmed: any other belongs to the name, and gets it refused.
  const email = lowerAscii(textOf(claims[emailClaim]) ?? "").replace(/^[ \t\r\n]+|[ \t\r\n]+$/g, "");
  const account = (email || textOf(claims.preferred_username) || textOf(claims.name) || String(claims.sub)).slice(
    0,
    200,
  );
  const refusal = (reason: string, detail: string): Refusal =>
    new Refusal("account_refused", reason, detail, { account });

  if (!allowGuests && isGuest(claims)) throw refusal("guest", "the account is a guest; see oidc.allow_guests");
  const [, localPart, domain] = /^([^@]+)@([^@]+)$/.exec(email) ?? [];
  // Both speak of `email` alone. xms_edov says nothing against Entra's sign-in name, though that be the same text.
  const sameAddress = lowerAscii(textOf(claims.email) ?? "") === email;
  const doubts = emailClaim === "email" ? ["email_verified", "xms_edov"] : sameAddress ? ["email_verified"] : [];
  const doubt = doubts.find((name) => isFalse(claims[name]));
  if (allowedDomains.length > 0) {
    if (email === "")
      throw refusal(
        "email_missing",
        `the provider sent no ${emailClaim} claim, but only ${namesIn(claims)}; see oidc.email_claim and oidc.scopes`,
      );
    if (domain === undefined) throw refusal("email_invalid", `the ${emailClaim} claim is not an address`);
    if (doubt) throw refusal("email_unverified", `${doubt} is false`);
    if (!allowedDomains.includes(domain))
      throw refusal("domain_refused", "the domain is not in oidc.allowed_email_domains");
  }

  const userId = source === "local_part" ? localPart : source === "email" ? email : textOf(claims[source.slice(6)]);
  if (userId === undefined)
    throw refusal(
      "claim_missing",
      `the provider sent no text for ${source}, but only ${namesIn(claims)}; see oidc.user_id and oidc.scopes`,
    );
  const fault = faultInId(userId);
  if (fault) throw refusal("user_id_invalid", `the user ID ${fault}`);

  const { groupsClaim, rolesClaim } = settings;
  const [listed, roles] = [claimAt(claims, groupsClaim), claimAt(claims, rolesClaim)];
  const elsewhere = claimAt(claims, `_claim_names.${groupsClaim}`) !== undefined;
  const groups = elsewhere || (groupsClaim === "groups" && isTrue(claims.hasgroups)) ? undefined : listOf(listed);
  const absent = {
    groups: listed === undefined ? groupsClaim : undefined,
    appRoles: roles === undefined ? rolesClaim : undefined,
  };
  const name = claimAt(claims, settings.nameClaim);
  const profile = { email: doubt ? undefined : email, name: typeof name === "string" ? name : undefined };
  return { userId, account, domain: doubt ? undefined : domain, profile, groups, appRoles: listOf(roles), absent };
}

// Entra ID gives guests the tenant's own `tid`. They show by `acct`, by an `idp` of another tenant, or by their UPN.
function isGuest({ acct, tid, idp, iss, upn, preferred_username: name }: Claims): boolean {
  const foreignProvider = typeof tid === "string" && typeof idp === "string" && idp !== iss && !idp.includes(tid);
  return isTrue(acct) || foreignProvider || [upn, name].some((value) => /#EXT#/i.test(textOf(value) ?? ""));
}

function namesIn(claims: Claims): string {
  return Object.keys(claims).join(", ").slice(0, 300);
}

function isTrue(claim: unknown): boolean {
  return /^(true|1)$/i.test(String(claim));
}

function isFalse(claim: unknown): boolean {
  return /^(false|0)$/i.test(String(claim));
}

function textOf(claim: unknown): string | undefined {
  return typeof claim === "string" && claim.length <= 1000 ? claim : undefined;
}

function listOf(claim: unknown): string[] {
  return [claim].flat().filter((item) => typeof item === "string");
}
