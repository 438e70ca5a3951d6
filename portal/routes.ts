import type { FastifyInstance } from "fastify";
import { type Answer, redirect, textAnswer } from "../shared/http/answer.js";
import { createApp, type Routes } from "../shared/http/app.js";
import { readForm } from "../shared/http/form.js";
import { originForm, pathOf, queryOf, type Request } from "../shared/http/request.js";
import { describe } from "../shared/log.js";
import { languageOf } from "../shared/pages/language.js";
import { closeBrowserPage, serviceListPage } from "./pages.js";
import type { Portal } from "./portal.js";
import { providerRefusal } from "./provider/refusals.js";
import { report } from "./report.js";
import { handOff } from "./sign-in/hand-off.js";
import { login } from "./sign-in/login.js";
import { signOutAll } from "./sign-out-all.js";

// An ID token that lists 200 groups takes about 12 KiB.
const FORM_BYTES = 64 * 1024;

export function buildPortalApp(portal: Portal): FastifyInstance {
  const routes: Routes = {
    "/": { GET: ({ headers }) => serviceListPage(portal.current.settings, languageOf(headers["accept-language"])) },
    "/login": { GET: (request) => login(portal.current, request) },
    "/auth": {
      GET: (request) => handOff(portal, portal.current, request, queryOf(request)),
      POST: async (request, response) =>
        handOff(portal, portal.current, request, await readForm(request, response, FORM_BYTES)),
    },
    "/logout": { GET: (request) => logout(portal, request) },
    "/logout/all": { GET: (request) => signOutAll(portal.current.settings, request, portal.clock()) },
    "/check": { GET: (request) => report(portal.current.settings, queryOf(request).get("svc") ?? "") },
    "/healthz": { GET: () => textAnswer(200, "ok") },
    "/readyz": { GET: () => readiness(portal) },
  };
  return createApp(portal, portal.current.settings.serving, routes, (url) => pathOf(originForm(url) ?? "/*"));
}

async function logout(portal: Portal, request: Request): Promise<Answer> {
  const { settings, openId } = portal.current;
  const url = await openId.endSessionUrl(portal.home).catch((error: unknown) => {
    throw providerRefusal(error).orElse({ link: `${settings.baseUrl}/logout` });
  });
  return url ? redirect(302, url) : closeBrowserPage(settings, languageOf(request.headers["accept-language"]));
}

async function readiness(portal: Portal): Promise<Answer> {
  if (portal.stopping) return textAnswer(503, "not ready: shutting down");
  return (await providerIsUp(portal))
    ? textAnswer(200, "ok")
    : textAnswer(503, "not ready: the provider cannot be used");
}

export async function providerIsUp({ current, log }: Portal): Promise<boolean> {
  try {
    await current.openId.discovery.live();
    return true;
  } catch (error) {
    log.warn({ reason: "provider_down", detail: describe(error) }, "not ready");
    return false;
  }
}
