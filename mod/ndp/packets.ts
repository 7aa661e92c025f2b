/** Neighbour discovery: RFC 4861. Checksums are left to the kernel. */
import { Buffer } from "node:buffer";
import type { Subnet6 } from "../net/ipv6.ts";
import { address6Bytes, readAddress6 } from "../net/ipv6_bytes.ts";
import { formatMac, macBytes } from "../net/mac.ts";

export const Icmp6 = {
  RouterSolicitation: 133,
  RouterAdvertisement: 134,
  NeighbourSolicitation: 135,
  NeighbourAdvertisement: 136,
} as const;

const NdpOption = { SourceAddress: 1, TargetAddress: 2, Prefix: 3 } as const;
const ASK_DHCP = 0x80 | 0x40;
const ON_LINK = 0x80;
const PREFIX_SECONDS = 86_400;

/**
 * Says that the prefixes are on this link and that addresses come from DHCPv6. The router lifetime is zero, so no
 * client uses the sender as its default router.
 */
export function encodeRouterAdvertisement(prefixes: readonly Subnet6[], mac: string): Uint8Array {
  const header = Buffer.alloc(16);
  header[0] = Icmp6.RouterAdvertisement;
  header[5] = ASK_DHCP;
  const options = prefixes.map(({ base, prefix }) => {
    const option = Buffer.alloc(32);
    option.set([NdpOption.Prefix, 4, prefix, ON_LINK]);
    option.writeUInt32BE(PREFIX_SECONDS, 4);
    option.writeUInt32BE(PREFIX_SECONDS, 8);
    option.set(address6Bytes(base), 16);
    return option;
  });
  return Buffer.concat([header, sourceOption(mac), ...options]);
}

export function isRouterSolicitation(packet: Uint8Array): boolean {
  return packet.length >= 8 && packet[0] === Icmp6.RouterSolicitation && packet[1] === 0;
}

export function encodeNeighbourSolicitation(target: bigint, mac: string): Uint8Array {
  const header = Uint8Array.of(Icmp6.NeighbourSolicitation, 0, 0, 0, 0, 0, 0, 0);
  return Buffer.concat([header, address6Bytes(target), sourceOption(mac)]);
}

/** The group that the holder of an address listens to. */
export function solicitedNodeGroup(target: bigint): bigint {
  return 0xff02n << 112n | 0x1ff000000n | target & 0xffffffn;
}

/** Undefined unless it is an advertisement that names a MAC. */
export function decodeNeighbourAdvertisement(packet: Uint8Array): { target: bigint; mac: string } | undefined {
  if (packet[0] !== Icmp6.NeighbourAdvertisement || packet[1] !== 0) return undefined;
  for (let at = 24; at + 8 <= packet.length && packet[at + 1] > 0; at += packet[at + 1] * 8) {
    if (packet[at] === NdpOption.TargetAddress && packet[at + 1] === 1) {
      return { target: readAddress6(packet, 8), mac: formatMac(packet.subarray(at + 2, at + 8)) };
    }
  }
}

function sourceOption(mac: string): Uint8Array {
  return mac ? Uint8Array.of(NdpOption.SourceAddress, 1, ...macBytes(mac)) : new Uint8Array();
}
