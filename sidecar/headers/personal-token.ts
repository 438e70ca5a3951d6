// Finding one of our own tokens in an Authorization header.

export const TOKEN_PREFIX = "dp42ik_";

/** As a bearer token, or in Basic as the password or in place of the user's name. */
export function tokenIn(authorization: string | undefined): string | undefined {
  const [, scheme = "", credentials = ""] = (authorization && /^(bearer|basic) +(.*)/i.exec(authorization)) || [];
  const candidates = /basic/i.test(scheme) ? Buffer.from(credentials, "base64").toString().split(":") : [credentials];
  return candidates.findLast((candidate) => candidate.startsWith(TOKEN_PREFIX));
}
