// How each proxy says which request it is asking about. Each overwrites its own headers and passes on the client's copies
// of the others', so only the one that is set may be read.
import { originForm } from "../../shared/http/request.js";

export interface Asked {
  readonly method: string | undefined;
  /** Every path that the request may be for, the public one first. One that is not known is undefined. */
  readonly targets: readonly (string | undefined)[];
}

interface AskingProxy {
  /** `header` gives a trusted proxy's header: undefined if there is none, null if there are several. */
  read(header: (name: string) => string | null | undefined): Asked;
  /** Headers that would be a forgery from anyone else. */
  readonly adds: readonly string[];
}

const forwarded: AskingProxy = {
  read: (header) => ({
    method: header("x-forwarded-method") ?? undefined,
    targets: [originForm(header("x-forwarded-uri") ?? "")],
  }),
  adds: [],
};

export const ASKING_PROXIES = {
  nginx: forwarded,
  caddy: forwarded,
  "ingress-nginx": {
    // The URL is made with the client's Host, in which nginx allows `?` but no slash. So the path starts at the first.
    read: (header) => ({
      method: header("x-original-method") ?? undefined,
      targets: [/^https?:\/\/[^/]*(\/.*)$/.exec(header("x-original-url") ?? "")?.[1]],
    }),
    adds: ["x-original-url", "x-auth-request-redirect"],
  },
  traefik: {
    // The prefix is what StripPrefix took off, but some versions let a client send it. So it can only add to the needs.
    read(header) {
      const { method, targets } = forwarded.read(header);
      const prefix = header("x-forwarded-prefix");
      if (prefix === undefined) return { method, targets };
      const whole = prefix?.startsWith("/") && targets[0] ? prefix.replace(/\/$/, "") + targets[0] : undefined;
      return { method, targets: [whole, ...targets] };
    },
    adds: ["x-forwarded-prefix"],
  },
} as const satisfies Record<string, AskingProxy>;

export type AskingProxyName = keyof typeof ASKING_PROXIES;
