import type { Command } from "commander";
import { loadPortalSettings, type PortalSettings } from "../portal/settings/config-file.js";
import { settingsFromGoFlags } from "../portal/settings/go-flags.js";
import { startPortal } from "../portal/start.js";
import { createLog } from "../shared/log.js";
import { SettingsError } from "../shared/settings/error.js";
import { serve } from "./serve.js";

export function runPortal(command: Command): Promise<void> {
  const given = command.options.map((option) => [option.name(), command.getOptionValue(option.attributeName())]);
  const { config, ...flags }: Record<string, string> = Object.fromEntries(
    given.filter(([, value]) => value !== undefined),
  );
  if (config === undefined && Object.keys(flags).length === 0) {
    throw new SettingsError(['the portal needs --config FILE; "dp42ik init" writes one']);
  }
  const read = (): PortalSettings =>
    config === undefined ? settingsFromGoFlags(flags) : loadPortalSettings(config, process.env);
  const settings = read();
  const log = createLog("portal", settings.serving.logLevel);
  return serve(log, startPortal(settings, read, log));
}
