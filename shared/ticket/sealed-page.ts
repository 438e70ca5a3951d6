/** The parameter `page`: the page that a sign-in is for, which its sidecar sealed and the portal only carries. */
export function sealedPageIn(parameters: URLSearchParams): string | undefined {
  const page = parameters.get("page") ?? "";
  return /^[\w-]{1,700}$/.test(page) ? page : undefined;
}
