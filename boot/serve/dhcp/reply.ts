import { Buffer } from "node:buffer";
import { smallBytes } from "../../../mod/collections/small_bytes.ts";
import {
  BOOT_REPLY,
  BROADCAST_FLAG,
  DEFAULT_MAX_SIZE,
  type DhcpPacket,
  MessageType,
  Option,
  RelayOption,
} from "../../../mod/dhcp/mod.ts";
import { ipv4, ipv4Bytes } from "../../../mod/net/ipv4.ts";
import type { Decision } from "../../decide/decide.ts";
import { quirksOf } from "../../decide/subject.ts";
import type { Visit } from "../../render/visit.ts";
import type { BootFields, Role } from "./boot_fields.ts";
import { relayAddress } from "./exchange.ts";
import { addWanted, declaredOptions } from "./options.ts";

const FOR_EVER = 0xffffffff;
/** UEFI drops a reply that is longer than this, whatever size it announces. */
const MAX_REPLY = 1472;
const IP_AND_UDP_HEADERS = 28;
const LEASE_TIMERS = [Option.RenewalTime, Option.RebindingTime];

export interface ReplyParts {
  /** None for plain BOOTP. */
  readonly type: number | undefined;
  readonly role: Role;
  readonly address?: number;
  /** In seconds. */
  readonly leaseTime?: number;
  readonly decision?: Decision;
  readonly fields?: BootFields;
  readonly rootPath?: string;
  /** Why a NAK is sent. */
  readonly message?: string;
}

/** The server identifier for this client: our address, or the one that its relay asks us to use (RFC 5107). */
export function serverIdFor(visit: Visit, request: DhcpPacket): number {
  return relayAddress(request, RelayOption.ServerIdOverride) ?? ipv4(visit.parts.site.address);
}

export function buildReply(visit: Visit, request: DhcpPacket, parts: ReplyParts): DhcpPacket {
  const { type, role, address = 0, leaseTime, decision, fields } = parts;
  const quirks = quirksOf(visit.subject);
  const options = new Map<number, Uint8Array>();
  const echo = (code: number): void => {
    const value = request.options.get(code);
    if (value) options.set(code, value);
  };
  if (type !== undefined) {
    options.set(Option.MessageType, smallBytes(1).fill(type));
    options.set(Option.ServerId, ipv4Bytes(serverIdFor(visit, request)));
    if (leaseTime !== undefined) options.set(Option.LeaseTime, ipv4Bytes(Math.min(leaseTime, FOR_EVER)));
    if (leaseTime !== undefined && leaseTime < FOR_EVER) {
      options.set(Option.RenewalTime, ipv4Bytes(Math.floor(leaseTime / 2)));
      options.set(Option.RebindingTime, ipv4Bytes(Math.floor(leaseTime * 7 / 8)));
    }
    if (!quirks.includes("no-client-id")) echo(Option.ClientId);
  }
  if (parts.message) options.set(Option.Message, Buffer.from(parts.message.slice(0, 200)));
  if (type !== MessageType.Nak) {
    const declared = declaredOptions(visit, parts.rootPath);
    if (role === "lease") {
      options.set(Option.SubnetMask, declared.get(Option.SubnetMask) ?? ipv4Bytes(visit.subject.network!.subnet!.mask));
    } else {
      // Beside another DHCP server, that server describes the network.
      for (const code of [Option.SubnetMask, Option.Routers, Option.Dns, Option.Broadcast]) declared.delete(code);
    }
    if (!takesBootOptions(visit, decision)) {
      for (const code of [Option.VendorClass, Option.BootFileName]) declared.delete(code);
    }
    // Renewal times in the fleet replace the defaults. A reply without a lease must have none (RFC 2131, 3.4).
    for (const code of LEASE_TIMERS) {
      if (!options.has(code)) declared.delete(code);
      else if (declared.has(code)) options.set(code, declared.get(code)!);
    }
    for (const [code, value] of fields?.options ?? []) options.set(code, declared.get(code) ?? value);
    if (fields) echo(Option.Uuid);
    addWanted(options, declared, request.options.get(Option.ParameterList), quirks);
  }
  echo(Option.SubnetSelection);
  echo(Option.RelayAgent);
  // These replies give the client no address, so its relay can only broadcast them.
  const mustBroadcast = quirks.includes("broadcast") ||
    request.giaddr !== 0 && (type === MessageType.Nak || role === "proxy");
  return {
    op: BOOT_REPLY,
    htype: request.htype,
    hops: 0,
    xid: request.xid,
    secs: 0,
    flags: request.flags | (mustBroadcast ? BROADCAST_FLAG : 0),
    ciaddr: type === MessageType.Ack || type === undefined ? request.ciaddr : 0,
    yiaddr: address,
    siaddr: fields?.siaddr ?? 0,
    giaddr: request.giaddr,
    chaddr: request.chaddr,
    sname: "",
    file: fields?.file ?? "",
    options,
  };
}

/** Whether the fleet's options 60 and 67 are sent. They must not override a boot that Bootloom chose or withheld. */
function takesBootOptions({ client, loader, isHttpsOnly, subject }: Visit, decision: Decision | undefined): boolean {
  if (client.kind === "dhcp") return true;
  if (isHttpsOnly || loader === "uki" || subject.settings.imgverify) return false;
  return decision?.outcome === "address" || decision?.outcome === "boot" && "name" in decision.boot.profile;
}

/** The longest reply that a client takes. */
export function replyLimit({ options }: DhcpPacket): number {
  const bytes = options.get(Option.MaxMessageSize);
  const announced = bytes?.length === 2 ? (bytes[0] << 8 | bytes[1]) - IP_AND_UDP_HEADERS : 0;
  return Math.min(Math.max(announced, DEFAULT_MAX_SIZE), MAX_REPLY);
}
