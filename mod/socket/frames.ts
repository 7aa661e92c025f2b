/** The packets that the link socket and the pinger write and read, without their Ethernet header. */

import { smallBytes } from "../collections/small_bytes.ts";
import { formatIpv4, ipv4, ipv4Bytes } from "../net/ipv4.ts";
import { formatMac, macBytes } from "../net/mac.ts";

export interface UdpEnds {
  readonly from: string;
  readonly fromPort: number;
  readonly to: string;
  readonly toPort: number;
}

const UDP = 17;
const TTL = 64;
// Ethernet, IPv4, and the lengths of their addresses.
const ARP_HEADER = [0, 1, 8, 0, 6, 4] as const;
const ARP_LENGTH = 28;

export function encodeIpv4Udp(ends: UdpEnds, payload: Uint8Array): Uint8Array<ArrayBuffer> {
  const packet = new Uint8Array(28 + payload.length);
  const view = new DataView(packet.buffer);
  packet[0] = 0x45;
  view.setUint16(2, packet.length);
  packet[8] = TTL;
  packet[9] = UDP;
  view.setUint32(12, ipv4(ends.from));
  view.setUint32(16, ipv4(ends.to));
  view.setUint16(10, checksum(packet, 0, 20, 0));
  view.setUint16(20, ends.fromPort);
  view.setUint16(22, ends.toPort);
  view.setUint16(24, 8 + payload.length);
  packet.set(payload, 28);
  // The pseudo-header's two addresses lie just before the UDP header, so only its protocol and length are added here.
  view.setUint16(26, checksum(packet, 12, packet.length, UDP + 8 + payload.length) || 0xffff);
  return packet;
}

/** RFC 5227: the sender's address is zero, so that nobody's ARP cache learns anything from it. */
export function encodeArpProbe(senderMac: string, address: string): Uint8Array<ArrayBuffer> {
  const packet = smallBytes(ARP_LENGTH);
  packet.set([...ARP_HEADER, 0, 1]);
  packet.set(macBytes(senderMac), 8);
  packet.set(ipv4Bytes(ipv4(address)), 24);
  return packet;
}

/** The sender of an ARP packet. Requests count too, since they also show that the sender holds its address. */
export function decodeArpSender(packet: Uint8Array): { mac: string; address: string } | undefined {
  if (packet.length < ARP_LENGTH || ARP_HEADER.some((byte, i) => packet[i] !== byte)) return undefined;
  const address = new DataView(packet.buffer, packet.byteOffset).getUint32(14);
  return { mac: formatMac(packet.subarray(8, 14)), address: formatIpv4(address) };
}

export function encodeEchoRequest(id: number): Uint8Array<ArrayBuffer> {
  const packet = Uint8Array.of(8, 0, 0, 0, id >> 8, id, 0, 1);
  new DataView(packet.buffer).setUint16(2, checksum(packet, 0, packet.length, 0));
  return packet;
}

/** A raw socket leaves the IP header on, and a ping socket does not. */
export function isEchoReply(packet: Uint8Array): boolean {
  return packet[packet[0] >> 4 === 4 ? (packet[0] & 15) * 4 : 0] === 0;
}

function checksum(bytes: Uint8Array, start: number, end: number, sum: number): number {
  for (let i = start; i < end; i += 2) sum += (bytes[i] << 8) | (i + 1 < end ? bytes[i + 1] : 0);
  while (sum > 0xffff) sum = (sum & 0xffff) + (sum >>> 16);
  return sum ^ 0xffff;
}
