/** What a relay does with one packet: RFC 1542, section 4. Options are passed on unread. */
import { BOOT_REPLY, BOOT_REQUEST, BROADCAST_FLAG, readU32 } from "../dhcp/mod.ts";
import { formatIpv4, ipv4, ipv4Bytes } from "../net/ipv4.ts";
import { formatMac } from "../net/mac.ts";

export interface RelayLimits {
  /** A request that has passed this many relays goes no further. */
  readonly maxHops: number;
  /** How long a client must have been trying, so that a nearer server answers first. */
  readonly minWaitSeconds: number;
}

export interface Dropped {
  readonly dropped: string;
}

export interface Delivery {
  /** The relay address (giaddr) that was put in the request. It selects the interface. */
  readonly via: string;
  /** Without one, the reply is broadcast. */
  readonly address?: string;
  /** Set when the client does not hold that address yet, and so cannot answer ARP. */
  readonly mac?: string;
}

const AT = { hlen: 2, hops: 3, secs: 8, ciaddr: 12, yiaddr: 16, giaddr: 24, chaddr: 28 } as const;
const HEADER = 236;

/**
 * The packet to send to the servers. `own` is our address on the receiving interface; `all` are those of every
 * interface.
 */
export function routeRequest(
  bytes: Uint8Array,
  own: string,
  all: readonly string[],
  { maxHops, minWaitSeconds }: RelayLimits,
): Uint8Array | Dropped {
  const fault = faultOf(bytes, BOOT_REQUEST);
  if (fault) return fault;
  const [hops, waited, giaddr] = [bytes[AT.hops], readU32(bytes, AT.secs) >>> 16, readU32(bytes, AT.giaddr)];
  if (hops >= maxHops) return { dropped: `it has passed ${hops} relays, and the limit is ${maxHops}` };
  if (waited < minWaitSeconds) {
    return { dropped: `its client has been trying for ${waited} s, and the minimum is ${minWaitSeconds} s` };
  }
  if (all.includes(formatIpv4(giaddr))) return { dropped: "it has been through this relay before" };
  const forwarded = Uint8Array.from(bytes);
  forwarded[AT.hops]++;
  if (!giaddr) forwarded.set(ipv4Bytes(ipv4(own)), AT.giaddr);
  return forwarded;
}

/** Where a server's reply goes, unchanged. */
export function routeReply(bytes: Uint8Array): Delivery | Dropped {
  const fault = faultOf(bytes, BOOT_REPLY);
  if (fault) return fault;
  const [ciaddr, yiaddr, giaddr] = [AT.ciaddr, AT.yiaddr, AT.giaddr].map((at) => readU32(bytes, at));
  const via = formatIpv4(giaddr);
  // The flags field comes right after the seconds field.
  if (readU32(bytes, AT.secs) & BROADCAST_FLAG) return { via };
  if (ciaddr) return { via, address: formatIpv4(ciaddr) };
  return yiaddr && bytes[AT.hlen] === 6 ? { via, address: formatIpv4(yiaddr), mac: senderOf(bytes) } : { via };
}

/** The client's hardware address. */
export function senderOf(bytes: Uint8Array): string | undefined {
  return bytes.length < HEADER
    ? undefined
    : formatMac(bytes.subarray(AT.chaddr, AT.chaddr + Math.min(bytes[AT.hlen], 16)));
}

function faultOf(bytes: Uint8Array, op: number): Dropped | undefined {
  if (bytes.length < HEADER) return { dropped: `${bytes.length} bytes is too short for a BOOTP header` };
  if (bytes[0] !== op) return { dropped: `it is not a ${op === BOOT_REPLY ? "reply" : "request"}` };
  if (bytes[AT.hlen] > 16) return { dropped: `the hardware address length is ${bytes[AT.hlen]}, above 16` };
}
