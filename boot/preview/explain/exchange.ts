import {
  type DhcpPacket,
  findOption,
  formatOptionValue,
  MessageType,
  Option,
  type OptionInfo,
} from "../../../mod/dhcp/mod.ts";
import { formatIpv4, ipv4 } from "../../../mod/net/ipv4.ts";
import { seconds } from "../../../mod/text/duration.ts";
import { describeClient } from "../../decide/client.ts";
import type { Decision } from "../../decide/decide.ts";
import { hideTickets } from "../../decide/ticket.ts";
import type { Visit } from "../../render/visit.ts";
import type { Role } from "../../serve/dhcp/boot_fields.ts";
import { DEFAULT_LEASE_SECONDS } from "../../serve/dhcp/conversation.ts";
import { type BootPlan, buildReply, planBoot } from "../../serve/dhcp/reply.ts";
import { requestOf } from "./request.ts";
import type { Exchange } from "./types.ts";

/** Options that a fleet cannot set, and so have no entry in the table of names. */
const OWN_OPTIONS: Readonly<Record<number, Omit<OptionInfo, "code">>> = {
  [Option.MessageType]: { name: "dhcp-message-type", shape: "u8" },
  [Option.ServerId]: { name: "dhcp-server-identifier", shape: "ip" },
  [Option.Uuid]: { name: "client-machine-id", shape: "bytes" },
  [Option.Ipxe]: { name: "ipxe", shape: "bytes" },
};

/**
 * Why DHCP would stay silent for a machine that the decision lets through, if it would. The words are those of the
 * service's events, and a test holds the two together.
 */
export function whySilent(
  { client: { kind }, subject: { network, host }, index }: Visit,
  hasLease: boolean,
): string | undefined {
  if (!network) return "the fleet declares no network";
  const { name, settings, pools } = network;
  if (settings.mode === "proxy") {
    if (kind === "dhcp") return "in proxy mode only boot clients are answered";
    if (kind === "bootp") return "in proxy mode, addresses are the other server's business";
    return kind === "netboot" ? "NetBoot cannot take its boot file from a proxy" : undefined;
  }
  if (settings.bootClientsOnly && kind === "dhcp" && !hasLease) return `network ${name} answers only boot clients`;
  if (index.networkOf(host?.ip) === network) return undefined;
  const lacksBootp = kind === "bootp" && !settings.dynamicBootp;
  if (lacksBootp && !host?.ip) return `it has no reserved address, and network ${name} does not set dynamicBootp`;
  if (pools.length === 0) return `it has no reserved address, and network ${name} has no pool`;
  return lacksBootp
    ? `its reserved address cannot be given here, and network ${name} does not set dynamicBootp`
    : undefined;
}

/** The reply that the service would build. A proxy with nothing to boot sends none. */
export async function exchangeOf(visit: Visit, decision: Decision): Promise<{ plan: BootPlan; exchange?: Exchange }> {
  const { client, subject: { network, settings }, parts } = visit;
  const role: Role = network!.settings.mode === "proxy" ? "proxy" : "lease";
  const request = requestOf(client);
  const plan = await planBoot(visit, request, decision, role);
  if (role === "proxy" && !plan.fields) return { plan };
  const reply = buildReply(visit, request, {
    type: client.kind === "bootp" ? undefined : MessageType.Offer,
    role,
    decision,
    fields: plan.fields,
    ...role === "lease" &&
      { address: ipv4(parts.address!), leaseTime: Math.ceil(seconds(settings.leaseTime, DEFAULT_LEASE_SECONDS)) },
  });
  const exchange = {
    title: `${client.kind === "bootp" ? "BOOTP" : role === "proxy" ? "Proxy DHCP" : "DHCP"} reply to ${
      describeClient(client)
    }`,
    client: client.kind,
    summary: plan.summary,
    address: reply.yiaddr ? formatIpv4(reply.yiaddr) : undefined,
    nextServer: reply.siaddr ? formatIpv4(reply.siaddr) : undefined,
    file: plan.handoff?.file ? hideTickets(plan.handoff.file) : undefined,
    options: optionsOf(reply),
  };
  return { plan, exchange };
}

function optionsOf({ options }: DhcpPacket): Exchange["options"] {
  return [...options].map(([code, bytes]) => {
    const option = { ...findOption(code)!, ...OWN_OPTIONS[code] };
    return { code, name: option.name, value: hideTickets(formatOptionValue(option, bytes)) };
  });
}
