import { type Clock, systemClock } from "../shared/clock.js";
import { listen, type Running, reloadOrKeep } from "../shared/http/listen.js";
import type { Log } from "../shared/log.js";
import { createMetrics } from "../shared/metrics.js";
import { fingerprint } from "../shared/settings/fingerprint.js";
import { Portal } from "./portal.js";
import { buildPortalApp, providerIsUp } from "./routes.js";
import type { PortalSettings } from "./settings/config-file.js";

/** `reread` gives the settings anew, for a reload. */
export async function startPortal(
  settings: PortalSettings,
  reread: () => PortalSettings,
  log: Log,
  clock: Clock = systemClock,
): Promise<Running> {
  const { serving } = settings;
  const portal = new Portal(settings, clock, log, serving.metricsListen && (await createMetrics()));
  const listener = await listen(buildPortalApp(portal), portal, serving);
  // Not waited for: a provider that is down must not keep the portal from starting.
  void providerIsUp(portal);
  return {
    port: listener.port,
    reload() {
      listener.reload();
      reloadOrKeep(log, "config", () => {
        const next = reread();
        if (fingerprint(next) === fingerprint(portal.current.settings)) return "unchanged";
        // The listener goes on as it began, and `check --live` must see that.
        portal.current = portal.configure({ ...next, serving });
        if (fingerprint(next.serving) === fingerprint(serving)) return "whole";
        log.warn("changes to listeners, TLS file names, logging and time-outs take effect only after a restart");
        return "in part";
      });
    },
    stop() {
      portal.stopping = true;
      return listener.stop();
    },
  };
}
