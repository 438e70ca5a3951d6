// For the commands that work on a portal's settings or a sidecar's.
import { existsSync } from "node:fs";
import { loadPortalSettings, type PortalSettings } from "../portal/settings/config-file.js";
import { SettingsError } from "../shared/settings/error.js";
import { readSettingsFile } from "../shared/settings/text-file.js";
import { readSidecarSettings, type SidecarSettings } from "../sidecar/settings/variables.js";
import { variablesWith } from "./variables.js";

export type PortalOrSidecar =
  | { readonly side: "portal"; readonly settings: PortalSettings }
  | { readonly side: "sidecar"; readonly settings: SidecarSettings };

const SIDECAR_SIGNS = ["DP42IK_SERVICE_ID", "DP42IK_UPSTREAM", "DP42IK_ORIGIN", "DP42IK_PORTAL_URL"];

export function loadSettings(config: string | undefined): PortalOrSidecar {
  if (config === undefined && SIDECAR_SIGNS.some((name) => process.env[name])) {
    return { side: "sidecar", settings: readSidecarSettings(process.env) };
  }
  const path = config ?? ["portal.toml", "sidecar.env"].find((name) => existsSync(name));
  if (path === undefined) {
    throw new SettingsError([
      "there are no settings here; give --config FILE, or set the sidecar's DP42IK_* variables",
    ]);
  }
  const text = readSettingsFile(path);
  if (path.endsWith(".env") || (!path.endsWith(".toml") && /^[ \t]*(export )?DP42IK_/m.test(text))) {
    return { side: "sidecar", settings: readSidecarSettings(variablesWith(path, text)) };
  }
  return { side: "portal", settings: loadPortalSettings(path, process.env, text) };
}
