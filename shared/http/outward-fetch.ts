// Requests that may leave the machine: by way of HTTPS_PROXY unless NO_PROXY names the host, and following no redirect.
import { buildConnector, EnvHttpProxyAgent, fetch, type RequestInit } from "undici";
import { describe } from "../log.js";
import { CONNECT_MS, patiently, portOf } from "./connect.js";

let dispatcher: EnvHttpProxyAgent | undefined;

const MENDS: readonly [RegExp, string][] = [
  [/self.signed|unable to (get|verify)/i, "name its CA's certificate in NODE_EXTRA_CA_CERTS"],
  [/certificate (has expired|is not yet valid)/, "its certificate is not valid by this machine's clock"],
  [/ENOTFOUND|EAI_AGAIN/, "this machine cannot look that name up"],
  [/Proxy response|Proxy Authentication/i, "the proxy in HTTPS_PROXY refused it"],
];

/** Gives the whole answer, or throws an error that names the cause. */
export async function outwardFetch(url: string, options: object = {}): Promise<Response> {
  try {
    dispatcher ??= newDispatcher();
    const signal = AbortSignal.timeout(CONNECT_MS);
    const response = await fetch(url, { signal, ...(options as RequestInit), redirect: "manual", dispatcher });
    const body = await response.arrayBuffer();
    return new Response(body.byteLength > 0 ? body : null, { status: response.status, headers: [...response.headers] });
  } catch (error) {
    const cause = describe(error).replace("fetch failed: ", "");
    throw new Error([cause, MENDS.find(([sign]) => sign.test(cause))?.[1]].filter(Boolean).join("; "));
  }
}

function newDispatcher(): EnvHttpProxyAgent {
  const connect: buildConnector.connector = (to, done) => buildConnector(patiently(portOf(to)))(to, done);
  // The proxy's own addresses are tried in turn, since its port is not known here to race for.
  const proxyTls = { autoSelectFamilyAttemptTimeout: CONNECT_MS / 4 } as buildConnector.BuildOptions;
  try {
    // Plain HTTP is for loopback alone, which no proxy could reach.
    return new EnvHttpProxyAgent({
      httpProxy: "",
      connect,
      proxyTls,
    });
  } catch {
    throw new Error("HTTPS_PROXY must be a URL such as http://proxy.example.org:3128");
  }
}
