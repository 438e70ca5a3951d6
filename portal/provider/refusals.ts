// Turns what went wrong with the provider into a page for the person and a reason for the operator.
import { AuthorizationResponseError, ResponseBodyError, WWWAuthenticateChallengeError } from "openid-client";
import { describe } from "../../shared/log.js";
import { Refusal } from "../../shared/pages/refusal.js";
import { providerDownIn } from "./requests.js";

export function providerRefusal(error: unknown): Refusal {
  const down = providerDownIn(error);
  if (down) return new Refusal("provider_down", "provider_down", down.message, { headers: { "Retry-After": "5" } });
  if (error instanceof AuthorizationResponseError)
    return new Refusal("sign_in_failed", "provider_error", summary(error));
  if (error instanceof WWWAuthenticateChallengeError) return clientRefused("401");
  if (error instanceof ResponseBodyError) {
    if (/AADSTS7000222\b/.test(String(error.error_description))) {
      const detail = "the client secret has expired (AADSTS7000222); make a new one and put it in oidc.client_secret";
      return new Refusal("provider_down", "client_secret_expired", detail);
    }
    if (error.error === "invalid_client") return clientRefused(summary(error));
    return new Refusal("sign_in_failed", "code_refused", summary(error));
  }
  return new Refusal("sign_in_failed", "provider_answer_invalid", describe(error));
}

function clientRefused(said: string): Refusal {
  const detail = `the provider refused the portal itself (${said}); check oidc.client_id and the secret or certificate`;
  return new Refusal("provider_down", "client_refused", detail);
}

// A description is free text that may quote a code or a secret, so only Entra's error number is taken from it.
function summary({ error, error_description: description }: { error: string; error_description?: string }): string {
  const name = /^[a-z_]{1,40}$/.test(error) ? error : "an unknown error";
  return `the provider answered ${[name, /AADSTS\d{1,10}/.exec(String(description))?.[0]].filter(Boolean).join(", ")}`;
}
