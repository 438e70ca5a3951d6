// Which request headers a client may not pass to the service. CGI and WSGI fold case and punctuation, so that
// X_Remote_User becomes X-Remote-User; names are therefore judged folded.

export type HeaderKind =
  /** Passed on as it is. */
  | "ordinary"
  /** About this connection, not the request. */
  | "hop"
  /** Says who the client is, or overrides the path. */
  | "identity"
  /** Says where the request came from. A proxy in front sets these for good reasons. */
  | "address"
  | "cookie"
  | "authorization"
  | "length";

const HOP =
  /^(connection|keep-alive|proxy-(connection|authorization)|te|trailer|transfer-encoding|upgrade|expect|host)$/;

const ADDRESS = anyOf(
  "(x-)?forwarded(-for)?",
  "x-forwarded-(host|port|proto|protocol|scheme|ssl|server|uri|method)",
  "x-original-(uri|method|host|forwarded-for)",
  "(x-real|x-client|client|true-client|x-cluster-client|cf-connecting|x-originating)-ip",
  "x-(url-)?scheme",
  "front-end-https",
);

const IDENTITY = anyOf(
  "(x-)?remote-.*",
  "x-original-(url|path|for|proto|prefix|remote-addr|user)",
  "x-(forwarded|auth-request|webauth|authenticated|ssl-client|ssl|client-cert)-.*",
  "(x-)?auth-(user|username|email|groups|roles)",
  "ssl-client-.*",
  "x-(rewrite-url|script-name|sendfile-type|accel-mapping)",
  "(script-name|path-info)",
  "proxy",
);

export function foldName(name: string): string {
  return name.toLowerCase().replace(/[^a-z0-9]/g, "-");
}

export function kindOfHeader(name: string, identityNames: readonly string[] = []): HeaderKind {
  const folded = foldName(name);
  const disguised = folded !== name.toLowerCase();
  if (identityNames.some((own) => foldName(own) === folded)) return "identity";
  if (ADDRESS.test(folded)) return disguised ? "identity" : "address";
  if (IDENTITY.test(folded)) return "identity";
  if (folded === "content-length") return disguised ? "hop" : "length";
  if (folded === "cookie" || folded === "authorization") return folded;
  return HOP.test(folded) ? "hop" : "ordinary";
}

/** The further hop-by-hop headers that a Connection header names (RFC 9110, 7.6.1). */
export function namedInConnection(value: string | undefined): ReadonlySet<string> | undefined {
  if (value === undefined || value === "keep-alive" || value === "close") return undefined;
  return new Set(value.split(",").map((name) => name.trim().toLowerCase()));
}

function anyOf(...patterns: string[]): RegExp {
  return new RegExp(`^(?:${patterns.join("|")})$`);
}
