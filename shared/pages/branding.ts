// The school's name, colour and help contact, and the style sheet made from them.
import { createHash } from "node:crypto";
import { matching, text } from "../settings/parsers.js";
import type { SettingsReader } from "../settings/reader.js";

export interface Site {
  readonly name: string | undefined;
  readonly helpContact: string | undefined;
  readonly css: string;
  /** For `style-src`. */
  readonly cssHash: string;
}

export function readSite(reader: SettingsReader, spell: (key: string) => string): Site {
  const accent = reader.optional(spell("accent_color"), matching(/^#[\da-f]{6}$/i, "a colour such as #1d4ed8"));
  const css = styleSheet(accent ?? "#1d4ed8");
  return {
    name: reader.optional(spell("site_name"), text),
    helpContact: reader.optional(spell("help_contact"), text),
    css,
    cssHash: `'sha256-${createHash("sha256").update(css).digest("base64")}'`,
  };
}

// Black or white, whichever contrasts more (WCAG 2 relative luminance): at least 4.5 to 1 on any colour.
function inkOn(colour: string): string {
  const channel = (at: number): number => {
    const value = Number.parseInt(colour.slice(at, at + 2), 16) / 255;
    return value <= 0.04045 ? value / 12.92 : ((value + 0.055) / 1.055) ** 2.4;
  };
  return 0.2126 * channel(1) + 0.7152 * channel(3) + 0.0722 * channel(5) > 0.179 ? "#000" : "#fff";
}

function styleSheet(accent: string): string {
  return `
:root{color-scheme:light dark;--page:#f3f4f6;--card:#fff;--ink:#111827;--soft:#4b5563;--line:#d1d5db}
@media(prefers-color-scheme:dark){:root{--page:#0f1115;--card:#1b1f27;--ink:#f3f4f6;--soft:#b4bcc8;--line:#475060}}
*{box-sizing:border-box}
body{max-width:30rem;margin:0 auto;padding:10vh 1rem 2rem;background:var(--page);color:var(--ink);
font:1.0625rem/1.55 system-ui,sans-serif;overflow-wrap:anywhere}
header{margin:0 .25rem .75rem;font-weight:600;color:var(--soft)}
main{padding:1.5rem;background:var(--card);border:1px solid var(--line);border-top:.3rem solid ${accent};border-radius:.6rem}
h1{margin:0;font-size:1.45rem;line-height:1.3}
p{margin:.75rem 0 0}
a{color:inherit}
ul{margin:0;padding:0;list-style:none}
.button{display:block;width:100%;margin-top:1.25rem;padding:.75rem 1rem;border:1px solid ${accent};border-radius:.45rem;
background:${accent};color:${inkOn(accent)};font:inherit;font-weight:600;text-align:center;text-decoration:none;cursor:pointer}
.quiet{margin-top:.75rem;border-color:var(--line);background:none;color:inherit}
label{display:block;margin-top:1rem;font-weight:600}
input,.secret{display:block;width:100%;margin-top:.35rem;padding:.6rem;border:1px solid var(--soft);border-radius:.45rem;
background:var(--page);color:inherit;font:inherit}
.secret{font-family:monospace;user-select:all}
h2{margin:1.75rem 0 0;font-size:1.1rem}
.rows li{margin-top:.75rem;padding-top:.75rem;border-top:1px solid var(--line)}
.rows li>*{display:block}
.rows .button{width:auto;margin-top:.4rem;padding:.3rem .9rem}
object{width:100%;height:1.7rem}
.inline,.inline main,.inline h1{max-width:none;padding:0;border:0;border-radius:0;background:var(--card);font:1.0625rem/1.55 system-ui,sans-serif}
.inline header,.inline footer{display:none}
:focus-visible{outline:3px solid var(--ink);outline-offset:2px}
footer{margin:1rem .25rem;font-size:.9rem;color:var(--soft)}
footer p{margin:.2rem 0}
`;
}
