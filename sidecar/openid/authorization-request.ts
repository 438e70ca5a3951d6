// What OpenID Connect Core (3.1.2.2, 3.1.2.6) and RFC 9700 ask of an authorization request.

export interface OAuthError {
  readonly error: string;
  readonly error_description: string;
}

export interface Offer {
  readonly codeFlow: boolean;
  readonly formPost: boolean;
}

const MAX_VALUE = 512;

/** The portal is not told to ask for anything, so none of these can be promised. */
const PROMPTS: Readonly<Record<string, string>> = {
  login: "login_required",
  consent: "consent_required",
  select_account: "account_selection_required",
};

export const oauthError = (error: string, error_description: string): OAuthError => ({ error, error_description });

export function wordsOf(parameters: URLSearchParams, name: string): string[] {
  return (parameters.get(name) ?? "").split(" ").filter(Boolean);
}

export function hasRepeats(parameters: URLSearchParams): boolean {
  return new Set(parameters.keys()).size !== parameters.size;
}

/** Why a request from the right client, with the right redirect URI, cannot be granted to anyone. */
export function faultIn(query: URLSearchParams, { codeFlow, formPost }: Offer): OAuthError | undefined {
  const invalid = (why: string): OAuthError => oauthError("invalid_request", why);
  if (hasRepeats(query)) return invalid("a parameter is repeated");
  const unsupported = ["request", "request_uri", "registration"].find((name) => query.get(name));
  if (unsupported) return oauthError(`${unsupported}_not_supported`, `${unsupported} is not supported`);
  if (["state", "nonce"].some((name) => (query.get(name) ?? "").length > MAX_VALUE))
    return invalid(`state and nonce may have ${MAX_VALUE} characters`);

  const type = wordsOf(query, "response_type").sort().join(" ");
  const mode = query.get("response_mode") || (type === "code" ? "query" : "fragment");
  if (type === "") return invalid("response_type is missing");
  if (!["code", "id_token", "code id_token"].includes(type))
    return oauthError("unsupported_response_type", "use code, id_token, or both");
  if (type === "code" && !codeFlow)
    return oauthError("unauthorized_client", "the code flow needs DP42IK_OPENID_CLIENT_SECRET");
  if (mode === "form_post" ? !formPost : mode !== "query" || type !== "code")
    return invalid("response_mode must be query for a code, or form_post, which needs DP42IK_UPSTREAM");
  if (type !== "code" && !query.get("nonce")) return invalid("an ID token needs a nonce");
  if (!wordsOf(query, "scope").includes("openid")) return oauthError("invalid_scope", "scope must include openid");

  const [challenge, method] = [query.get("code_challenge"), query.get("code_challenge_method")];
  if ((challenge || method) && (method !== "S256" || !/^[\w-]{43}$/.test(challenge ?? "")))
    return invalid("PKCE must use S256, with a challenge of 43 characters");

  const prompts = wordsOf(query, "prompt");
  const [asked] = prompts.filter((prompt) => prompt !== "none");
  if (asked && (prompts.includes("none") || !Object.hasOwn(PROMPTS, asked))) return invalid("prompt is not valid");
  if (asked)
    return oauthError(PROMPTS[asked] ?? "", `this provider answers from a session, and cannot prompt for ${asked}`);
  if (!query.get("max_age")) return undefined;
  return /^\d+$/.test(query.get("max_age") ?? "")
    ? oauthError(
        "login_required",
        "this provider does not know when the person authenticated, so cannot honour max_age",
      )
    : invalid("max_age must be a number of seconds");
}
