// Turns what went wrong with the provider into a page for the person and a reason for the operator.
import { AuthorizationResponseError, ResponseBodyError, WWWAuthenticateChallengeError } from "openid-client";
import { describe } from "../../shared/log.js";
import { Refusal } from "../../shared/pages/refusal.js";
import type { Claims } from "./claims.js";
import { providerDownIn } from "./requests.js";

const MENDS: Readonly<Record<string, string>> = Object.assign(Object.create(null), {
  invalid_scope: "; it does not allow one of oidc.scopes to this client",
  unauthorized_client: "; it does not accept this client's secret, or does not allow it oidc.flow",
  unsupported_response_type: "; it does not allow oidc.flow to this client",
});

export function providerRefusal(error: unknown): Refusal {
  if (error instanceof Refusal) return error;
  const down = providerDownIn(error);
  if (down) return new Refusal("provider_down", "provider_down", down.message, { headers: { "Retry-After": "5" } });
  if (error instanceof AuthorizationResponseError)
    return new Refusal("sign_in_failed", "provider_error", summary(error) + (MENDS[error.error] ?? ""));
  if (error instanceof WWWAuthenticateChallengeError) return clientRefused("401");
  if (error instanceof ResponseBodyError) {
    if (/AADSTS7000222\b/.test(String(error.error_description))) {
      const detail = "the client secret has expired (AADSTS7000222); make a new one and put it in oidc.client_secret";
      return new Refusal("provider_down", "client_secret_expired", detail);
    }
    if (error.error === "invalid_client") return clientRefused(summary(error));
    return new Refusal("sign_in_failed", "code_refused", summary(error) + (MENDS[error.error] ?? ""));
  }
  return new Refusal("sign_in_failed", "provider_answer_invalid", describe(error) + timesIn(error));
}

export function isClientRefusal(error: unknown): boolean {
  return (
    error instanceof WWWAuthenticateChallengeError ||
    (error instanceof ResponseBodyError && error.error === "invalid_client")
  );
}

export function userinfoRefusal(error: unknown): Refusal {
  if (providerDownIn(error)) return providerRefusal(error);
  if (/"sub" property value/.test(describe(error)))
    return new Refusal(
      "sign_in_failed",
      "userinfo_other_subject",
      "the provider's userinfo is about another subject than its ID token",
    );
  const cause = error instanceof WWWAuthenticateChallengeError ? `it answered ${error.status}` : describe(error);
  return new Refusal(
    "sign_in_failed",
    "userinfo_failed",
    `the ID token lacks a claim, and the provider's userinfo_endpoint failed: ${cause}`,
  );
}

// A token that has just been made is out of time only if a clock is wrong.
function timesIn(error: unknown): string {
  const { claims, claim } =
    (((error as Error).cause as Error | undefined)?.cause as { claims?: Claims; claim?: string }) ?? {};
  if (!["exp", "nbf"].includes(claim ?? "") || typeof claims?.iat !== "number") return "";
  return `; the provider dated the token ${new Date(claims.iat * 1000).toJSON()}, and this machine's clock says ${new Date().toJSON()}`;
}

function clientRefused(said: string): Refusal {
  const detail = `the provider refused the portal itself (${said}); check oidc.client_id, the secret or certificate, and oidc.client_auth if it is set`;
  return new Refusal("provider_down", "client_refused", detail);
}

// A description is free text that may quote a code or a secret, so only Entra's error number is taken from it.
function summary({ error, error_description: description }: { error: string; error_description?: string }): string {
  const name = /^[a-z_]{1,40}$/.test(error) ? error : "an unknown error";
  return `the provider answered ${[name, /AADSTS\d{1,10}/.exec(String(description))?.[0]].filter(Boolean).join(", ")}`;
}
