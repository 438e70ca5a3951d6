// The settings of a listener, which the portal and the sidecar share under two spellings.

import { LOG_LEVELS, type LogLevel } from "../log.js";
import { type Address, address, duration, flag, integer, oneOf } from "../settings/parsers.js";
import type { SettingsReader } from "../settings/reader.js";
import { type Certificate, readCertificate } from "./certificate.js";

export interface Serving {
  readonly listen: Address;
  readonly metricsListen: Address | undefined;
  readonly certificate: Certificate | undefined;
  readonly logLevel: LogLevel;
  readonly accessLog: boolean;
  readonly maxConnections: number;
  /** These three are seconds. */
  readonly headerTimeout: number;
  readonly idleTimeout: number;
  readonly shutdownTimeout: number;
}

export function readServing(reader: SettingsReader, spell: (key: string) => string, defaultPort: number): Serving {
  return {
    listen: reader.optional(spell("listen"), address) ?? { host: "127.0.0.1", port: defaultPort },
    metricsListen: reader.optional(spell("metrics_listen"), address),
    certificate: readCertificate(reader, spell("tls_cert_file"), spell("tls_key_file")),
    logLevel: reader.optional(spell("log_level"), oneOf(...LOG_LEVELS)) ?? "info",
    accessLog: reader.optional(spell("access_log"), flag) ?? false,
    maxConnections: reader.optional(spell("max_connections"), integer(1, 1_000_000)) ?? 30_000,
    headerTimeout: reader.optional(spell("header_timeout"), duration(1, 600)) ?? 30,
    idleTimeout: reader.optional(spell("idle_timeout"), duration(1, 86400)) ?? 75,
    shutdownTimeout: reader.optional(spell("shutdown_timeout"), duration(1, 3600)) ?? 8,
  };
}
