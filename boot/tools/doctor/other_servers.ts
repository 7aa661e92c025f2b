import { randomInt } from "node:crypto";
import { setTimeout as sleep } from "node:timers/promises";
import type { FleetIndex } from "../../../infra/fleet_index.ts";
import {
  BOOT_REPLY,
  BOOT_REQUEST,
  BROADCAST_FLAG,
  decodeDhcp,
  type DhcpPacket,
  encodeDhcp,
  MessageType,
  Option,
  readU32,
} from "../../../mod/dhcp/mod.ts";
import { formatIpv4 } from "../../../mod/net/ipv4.ts";
import { macBytes } from "../../../mod/net/mac.ts";
import { type NetworkInterface, openUdp } from "../../../mod/socket/mod.ts";
import { messageOf } from "../../../mod/text/printable.ts";
import { about, type Finding } from "./finding.ts";

const CLIENT_PORT = 68;
const SERVER_PORT = 67;
// dnsmasq spends three seconds checking an address before it offers it.
const WAITS_MS = [1000, 3000];
const MAX_SERVERS = 32;

/** Sends a DHCPDISCOVER as a PXE client would, and reports who answered. It accepts no offer. */
export async function probeDhcp(link: NetworkInterface, index?: FleetIndex): Promise<Finding[]> {
  const finding = about("dhcp");
  let offers: Map<string, DhcpPacket>;
  try {
    offers = await collectOffers(link);
  } catch (error) {
    return [finding("fault", `cannot look for other DHCP servers on ${link.name}: ${messageOf(error)}`)];
  }
  for (const { address } of link.ipv4) offers.delete(address);
  const network = link.ipv4.map(({ address }) => index?.networkOf(address)).find(Boolean);
  const isProxy = network?.settings.mode === "proxy";
  const findings = [...offers].map(([server, { yiaddr, file }]) => {
    const who = `${server} on ${link.name}`;
    if (!yiaddr) return finding("warning", `${who} is another PXE server; machines may follow it in place of Bootloom`);
    const offer = `${who} is a DHCP server, and offered ${formatIpv4(yiaddr)}`;
    if (!isProxy) return finding(network ? "fault" : "warning", `${offer}; stop it, or give the network mode: "proxy"`);
    if (file) return finding("warning", `${offer} with the boot file ${file}, which machines may prefer to ours`);
    return finding("ok", `${offer}, as proxy mode needs`);
  });
  if (isProxy && !offers.values().some(({ yiaddr }) => yiaddr)) {
    return [...findings, finding("warning", `no server offered an address on ${link.name}, and proxy mode needs one`)];
  }
  return findings.length > 0 ? findings : [finding("ok", `no other DHCP server answered on ${link.name}`)];
}

async function collectOffers(link: NetworkInterface): Promise<Map<string, DhcpPacket>> {
  if (!link.mac || link.loopback) throw new Error("it is not an Ethernet interface");
  const xid = randomInt(2 ** 32);
  const offers = new Map<string, DhcpPacket>();
  let failure: Error | undefined;
  const onPacket = (bytes: Uint8Array, from: string): void => {
    try {
      const packet = decodeDhcp(bytes);
      const id = packet.options.get(Option.ServerId);
      if (packet.op !== BOOT_REPLY || packet.xid !== xid || offers.size >= MAX_SERVERS) return;
      offers.set(id?.length === 4 ? formatIpv4(readU32(id)) : from, packet);
    } catch {
      // Ignore packets that are not valid DHCP.
    }
  };
  const socket = openUdp({ interface: link.name, port: CLIENT_PORT }, onPacket, (error) => failure = error);
  try {
    for (const wait of WAITS_MS) {
      socket.send(discover(link, xid), "255.255.255.255", SERVER_PORT);
      if (failure) throw failure;
      await sleep(wait);
    }
  } finally {
    socket.close();
  }
  return offers;
}

/** Uses the interface's own MAC, so that no server records a machine that does not exist. */
function discover({ mac }: NetworkInterface, xid: number): Uint8Array {
  const options = new Map<number, Uint8Array>([
    [Option.MessageType, Uint8Array.of(MessageType.Discover)],
    [Option.ParameterList, Uint8Array.of(Option.SubnetMask, Option.Routers, Option.VendorSpecific, Option.VendorClass)],
    [Option.VendorClass, new TextEncoder().encode("PXEClient:Arch:00000:UNDI:002001")],
    [Option.Architecture, Uint8Array.of(0, 0)],
  ]);
  const unset = { hops: 0, secs: 0, ciaddr: 0, yiaddr: 0, siaddr: 0, giaddr: 0, sname: "", file: "" };
  const chaddr = macBytes(mac);
  return encodeDhcp({ ...unset, op: BOOT_REQUEST, htype: 1, xid, flags: BROADCAST_FLAG, chaddr, options }).bytes;
}
