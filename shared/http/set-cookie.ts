// A service's Set-Cookie line, read as a browser reads it (RFC 6265, 5.2).

export interface SetCookie {
  readonly name: string;
  /** As it will come back in a Cookie header. */
  readonly pair: string;
  readonly path: string;
  readonly domain: string;
  /** Its Expires and Max-Age attributes, each after a semicolon. */
  readonly lifetime: string;
}

/** `from` is the path of the URL that answered with it. */
export function readSetCookie(line: string, from: string): SetCookie {
  const [[first, value] = [""], ...attributes] = line.split(";").map(splitPair);
  const last = (name: string): string => attributes.findLast(([key]) => key.toLowerCase() === name)?.[1] ?? "";
  const name = value === undefined ? "" : first;
  return {
    name,
    pair: name === "" ? (value ?? first) : `${name}=${value}`,
    path: last("path").startsWith("/") ? last("path") : from.slice(0, from.lastIndexOf("/")) || "/",
    domain: last("domain").toLowerCase().replace(/^\./, ""),
    lifetime: attributes.map(([key, text]) => (/^(expires|max-age)$/i.test(key) ? `; ${key}=${text}` : "")).join(""),
  };
}

/** The line, written so that it lands where it would have from `from`, whichever URL hands it to the browser. */
export function asSetFrom(line: string, from: string): string {
  const { path } = readSetCookie(line, from);
  // A browser refuses a __Host- cookie that names no path, so it must not be given one.
  const settled = path === readSetCookie(line, "/;/").path || /^\s*__Host-/i.test(line);
  return settled ? line : `${line}; Path=${path}`;
}

/** Browsers trim spaces and tabs, and no other white space. */
export function trimCookie(text: string): string {
  let [start, end] = [0, text.length];
  while (text[start] === " " || text[start] === "\t") start++;
  while (end > start && (text[end - 1] === " " || text[end - 1] === "\t")) end--;
  return text.slice(start, end);
}

function splitPair(text: string): [string, string?] {
  const at = text.indexOf("=");
  return at < 0 ? [trimCookie(text)] : [trimCookie(text.slice(0, at)), trimCookie(text.slice(at + 1))];
}
