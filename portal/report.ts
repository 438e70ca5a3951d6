// What the running portal tells `check --live`, sealed so that only the holder of a service's key can read it.
import { type Answer, jsonAnswer } from "../shared/http/answer.js";
import { fingerprint } from "../shared/settings/fingerprint.js";
import { Sealer } from "../shared/ticket/sealer.js";
import type { PortalSettings } from "./settings/config-file.js";
import { keyringOf, type RegisteredService } from "./settings/registry.js";
import { unknownService } from "./sign-in/login.js";

export interface PortalReport extends Pick<RegisteredService, "origin" | "consumePath" | "share"> {
  readonly fingerprint: string;
}

export function report(settings: PortalSettings, serviceId: string): Answer {
  const service = settings.services.get(serviceId);
  if (!service) throw unknownService(serviceId);
  const { origin, consumePath, share, keyId } = service;
  const facts: PortalReport = { origin, consumePath, share, fingerprint: fingerprint(settings) };
  return jsonAnswer(200, { key_id: keyId, report: new Sealer(keyringOf(service), "check").seal([facts], "portal") });
}
