import { BlockList, isIP } from "node:net";
import { Invalid } from "../../shared/settings/error.js";
import { text } from "../../shared/settings/parsers.js";

export interface Network {
  readonly address: string;
  readonly prefix: number;
}

const MAX_HOPS = 16;
const MAX_REMEMBERED = 10_000;

export function network(value: unknown): Network {
  const [, address = "", bits] = /^([^/%]+)(?:\/(\d{1,3}))?$/.exec(text(value)) ?? [];
  const width = isIP(address) === 6 ? 128 : 32;
  const prefix = Number(bits ?? width);
  if (!isIP(address) || prefix > width) throw new Invalid("must be an address or a CIDR, such as 10.0.0.0/8 or ::1");
  return { address, prefix };
}

export class TrustedProxies {
  private readonly list = new BlockList();
  /** BlockList builds a native object for every question. */
  private readonly answers = new Map<string, boolean>();

  constructor(private readonly networks: readonly Network[]) {
    for (const { address, prefix } of networks) this.list.addSubnet(address, prefix, familyOf(address));
  }

  includes(address: string | undefined): boolean {
    if (address === undefined || this.networks.length === 0) return false;
    let trusted = this.answers.get(address);
    if (trusted === undefined) {
      trusted = isIP(address) !== 0 && this.list.check(address, familyOf(address));
      if (this.answers.size >= MAX_REMEMBERED) this.answers.clear();
      this.answers.set(Buffer.from(address).toString(), trusted);
    }
    return trusted;
  }

  /** X-Forwarded-For for the service: the client first, then each trusted proxy. What the client claimed is left out. */
  forwardedFor(peer: string | undefined, header: string | undefined): string {
    let chain = peer?.startsWith("::ffff:") ? peer.slice(7) : (peer ?? "unknown");
    if (header === undefined || !this.includes(chain)) return chain;
    for (const entry of header.split(",").slice(-MAX_HOPS).reverse()) {
      // Some load balancers add the port.
      const address = entry.trim().replace(/^(?:\[(.+)\](?::\d+)?|([\d.]+):\d+)$/, "$1$2");
      if (address.length > 45 || !isIP(address)) break;
      chain = `${address}, ${chain}`;
      if (!this.includes(address)) break;
    }
    return chain;
  }
}

function familyOf(address: string): "ipv4" | "ipv6" {
  return isIP(address) === 6 ? "ipv6" : "ipv4";
}
