// The addresses that the sidecar's pages and refusals lead to.
import type { SidecarSettings } from "../settings/variables.js";
import { localTarget } from "./return-pages.js";

export class Links {
  constructor(private readonly addresses: Pick<SidecarSettings, "origin" | "consumePath" | "home">) {}

  to(route: "login" | "logout" | "tokens"): string {
    return `${this.addresses.origin}${this.addresses.consumePath}/${route}`;
  }

  signIn(target: string | undefined): string {
    const page = localTarget(target, "latin1");
    return page === undefined ? this.to("login") : `${this.to("login")}?return_to=${encodeURIComponent(page)}`;
  }

  /** Starts again towards the page of this sign-in, or with no state, of the newest. */
  resume(state = "", sealedPage?: string): string {
    return `${this.to("login")}?resume=${state}${sealedPage ? `&page=${sealedPage}` : ""}`;
  }

  /** Following a link repeats only a GET. */
  retry(method: string | undefined, target: string | undefined): string {
    return this.addresses.origin + ((method === "GET" && localTarget(target, "latin1")) || this.addresses.home);
  }
}
