import { ask } from "./visitor.js";

export const postTokens = (sidecar, cookie, form, headers) =>
  ask(`${sidecar.url}/dp42ik/tokens`, { form, headers: { cookie, ...headers } });

/** Makes a token on the page. Gives it, the headers that bring it, and the way to delete it. */
export async function makeToken(sidecar, cookie, name = "laptop") {
  const page = await postTokens(sidecar, cookie, { name });
  const token = /dp42ik_[\w-]{43}/.exec(page.text)?.[0];
  if (!token) throw new Error(`no token: ${page.status}`);
  const id = new RegExp(`value="([^"]*)" aria-label="Delete ${name}"`).exec(page.text)?.[1];
  return {
    token,
    id,
    bearer: { authorization: `Bearer ${token}` },
    remove: (at = sidecar, as = cookie) => postTokens(at, as, { delete: id }),
  };
}
