import { type Clock, systemClock } from "../shared/clock.js";
import { listen, type Running, reloadOrKeep } from "../shared/http/listen.js";
import type { Log } from "../shared/log.js";
import { createMetrics } from "../shared/metrics.js";
import { loadRules } from "./gate/rules.js";
import { buildSidecarApp } from "./routes.js";
import type { SidecarSettings } from "./settings/variables.js";
import { Sidecar } from "./sidecar.js";

export async function startSidecar(settings: SidecarSettings, log: Log, clock: Clock = systemClock): Promise<Running> {
  const { serving, rulesFile } = settings;
  for (const detail of settings.warnings) log.warn({ detail }, "check the settings");
  const sidecar = new Sidecar(settings, clock, log, serving.metricsListen && (await createMetrics()));
  const listener = await listen(buildSidecarApp(sidecar), sidecar, serving).catch(async (error: unknown) => {
    await sidecar.close();
    throw error;
  });
  return {
    port: listener.port,
    reload() {
      listener.reload();
      if (rulesFile === undefined) return;
      reloadOrKeep(log, "rules", () => {
        sidecar.policy = sidecar.policyWith(loadRules(rulesFile));
      });
    },
    async stop() {
      sidecar.stopping = true;
      await listener.stop();
      await sidecar.close();
    },
  };
}
