// Requests to the provider, with its being down told apart from its saying no.
import { outwardFetch } from "../../shared/http/outward-fetch.js";
import { describe } from "../../shared/log.js";

export const PROVIDER_TIMEOUT = 10;

export class ProviderDown extends Error {}

export async function fetchProvider(url: string, options: object = {}): Promise<Response> {
  const { origin, pathname } = new URL(url);
  try {
    const response = await outwardFetch(url, options);
    if (response.status >= 500 || response.status === 429) throw new Error(`it answered ${response.status}`);
    return response;
  } catch (error) {
    throw new ProviderDown(`${origin}${pathname} is not reachable: ${describe(error)}`);
  }
}

/** The ProviderDown that an error is, or wraps. */
export function providerDownIn(error: unknown): ProviderDown | undefined {
  if (error instanceof ProviderDown) return error;
  return error instanceof Error ? providerDownIn(error.cause) : undefined;
}
