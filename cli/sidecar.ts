import { createLog } from "../shared/log.js";
import { readSidecarSettings } from "../sidecar/settings/variables.js";
import { startSidecar } from "../sidecar/start.js";
import { serve } from "./serve.js";
import { variablesWith } from "./variables.js";

export function runSidecar({ config }: { config?: string }): Promise<void> {
  const settings = readSidecarSettings(variablesWith(config));
  const log = createLog("sidecar", settings.serving.logLevel);
  return serve(log, startSidecar(settings, log));
}
