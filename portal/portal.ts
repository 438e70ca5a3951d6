// All that a running portal knows.
import type { Clock } from "../shared/clock.js";
import type { Log } from "../shared/log.js";
import type { Metrics } from "../shared/metrics.js";
import type { Site } from "../shared/pages/branding.js";
import type { Program } from "../shared/pages/refusal.js";
import { OpenIdClient } from "./provider/client.js";
import type { PortalSettings } from "./settings/config-file.js";
import { PendingSignIns } from "./sign-in/pending.js";

/** What a reload replaces, as one piece. A request keeps the one that it began with. */
export interface Configured {
  readonly settings: PortalSettings;
  readonly openId: OpenIdClient;
  readonly pending: PendingSignIns;
}

export class Portal implements Program {
  current: Configured;
  stopping = false;

  constructor(
    settings: PortalSettings,
    readonly clock: Clock,
    readonly log: Log,
    readonly metrics: Metrics | undefined,
  ) {
    this.current = this.configure(settings);
  }

  get site(): Site {
    return this.current.settings.site;
  }

  get home(): string {
    return `${this.current.settings.baseUrl}/`;
  }

  configure(settings: PortalSettings): Configured {
    const openId = new OpenIdClient(settings.oidc, settings.redirectUri, this.clock, this.log);
    return { settings, openId, pending: new PendingSignIns(settings, this.clock) };
  }
}
