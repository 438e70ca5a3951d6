import { text } from "../shared/settings/parsers.js";
import { SettingsReader } from "../shared/settings/reader.js";

/** Lets a command's own options be read, and reported, like any other settings. */
export function openFlags(options: object): SettingsReader {
  const label = (name: string): string =>
    /^[A-Z]+$/.test(name) ? name : `--${name.replace(/[A-Z]/g, (letter) => `-${letter.toLowerCase()}`)}`;
  return new SettingsReader({ ...options }, { label, folder: "." });
}

/** The paths as given, unread: they may be a container's or another machine's. */
export function tlsFiles(flags: SettingsReader): { cert: string; key: string } | undefined {
  if (!flags.has("tlsCertFile") && !flags.has("tlsKeyFile")) return undefined;
  return {
    cert: flags.required("tlsCertFile", text, "the certificate of --tls-key-file"),
    key: flags.required("tlsKeyFile", text, "the key of --tls-cert-file"),
  };
}
