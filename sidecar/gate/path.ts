// How a service might read a request path. Services disagree about case, escapes, backslashes, `;parameters`, doubled
// slashes and dot segments, and the sidecar forwards the path untouched, so it must judge every reading at once.
// Normalising the path and forwarding the result was rejected: it changes what the service sees.

export interface PathReading {
  /** The path with its escapes in upper case, if every service reads it alike. */
  readonly plain: string | undefined;
  /** Its segments with every difference that some service ignores folded away; absent if it could lead anywhere. */
  readonly folded: readonly string[] | undefined;
}

export const UNKNOWN_PATH: PathReading = { plain: undefined, folded: undefined };

const ORDINARY = /^(?:\/[\w~-]+(?:\.[\w~-]+)*)*\/?$/;
const MAX_DECODINGS = 3;
// A zero byte; overlong UTF-8, which old decoders turn into `.` or `/`; and the %uXXXX escapes of IIS.
const EXOTIC = /\0|[\xc0\xc1][\x80-\xbf]|\xe0[\x80-\x9f]|\xf0[\x80-\x8f]|%u[\da-f]{4}/i;
// Where some service takes a segment to end: parameters, a decoded query or fragment, an NTFS stream.
const SEGMENT_END = /[;?#]|::/;

/** `path` has one character for each byte, as Node gives it, and no query. */
export function readPath(path: string): PathReading {
  if (ORDINARY.test(path)) return { plain: path, folded: path.toLowerCase().split("/").filter(Boolean) };

  const bytes = decodeFully(path);
  if (bytes === undefined) return UNKNOWN_PATH;
  const text = Buffer.from(bytes, "latin1").toString().normalize("NFKD");
  const segments = text.split(/[/\\]/);
  const hiddenSeparator = segments.length !== path.split("/").length;
  const cutShort = SEGMENT_END.test(text);
  // With both, the order in which a service applies them decides where the path leads.
  if (hiddenSeparator && cutShort) return UNKNOWN_PATH;

  const folded: string[] = [];
  for (const [index, segment] of segments.entries()) {
    const name = visible(segment.split(SEGMENT_END, 1)[0] ?? "");
    if (/^[\s+]*\.[\s+]*\.[\s.+]*$/.test(name)) return UNKNOWN_PATH;
    const bare = trimName(name);
    if (bare !== "") folded.push(bare.toUpperCase().toLowerCase());
    // `//host/admin` is /admin to a URL parser.
    else if (index === 1 && segments.length > 2) return UNKNOWN_PATH;
  }
  const nothingDropped = folded.length === segments.length - (path.endsWith("/") ? 2 : 1);
  const plain = nothingDropped && !hiddenSeparator && !cutShort && !/[\p{Cc}\ufffd]/u.test(text);
  return { plain: plain ? path.replace(/%[\da-f]{2}/gi, (code) => code.toUpperCase()) : undefined, folded };
}

/** Percent-encodes every byte of `text`. */
export function escapeBytes(text: string, encoding: "latin1" | "utf8"): string {
  return Buffer.from(text, encoding).toString("hex").toUpperCase().replace(/../g, "%$&");
}

function decodeFully(path: string): string | undefined {
  let bytes = path;
  for (let round = 0; round <= MAX_DECODINGS; round++) {
    if (EXOTIC.test(bytes)) return undefined;
    const decoded = bytes.replace(/%([\da-f]{2})/gi, (_, hex: string) => String.fromCharCode(Number.parseInt(hex, 16)));
    if (decoded === bytes) return bytes;
    bytes = decoded;
  }
  return undefined;
}

// Some services drop control characters, accents and bytes that are not UTF-8.
function visible(segment: string): string {
  return segment.replace(/[\p{Cc}\p{Cf}\p{M}\ufffd]/gu, "");
}

// Windows drops dots and spaces at the end of a name, and form decoders take `+` for a space.
// A loop, because the obvious pattern takes quadratic time.
function trimName(name: string): string {
  let end = name.length;
  while (end > 0 && /[\s.+]/.test(name.charAt(end - 1))) end--;
  return name.slice(0, end).replaceAll("+", " ").trimStart();
}
