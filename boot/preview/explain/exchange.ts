import type { IndexedNetwork } from "../../../infra/network.ts";
import { type DhcpPacket, findOption, formatOptionValue, Option, type OptionInfo } from "../../../mod/dhcp/mod.ts";
import { formatIpv4, ipv4, parseIpv4 } from "../../../mod/net/ipv4.ts";
import { type Client, describeClient } from "../../decide/client.ts";
import { hideTickets } from "../../decide/ticket.ts";
import { whyNoAddress4 } from "../../serve/dhcp/exchange.ts";
import { DhcpResponder } from "../../serve/dhcp/responder.ts";
import { networksOnLink } from "../../serve/dhcp_common/request.ts";
import { answerOf, type Asker } from "./asker.ts";
import type { DryRun, Surroundings } from "./dry_run.ts";
import { requestOf } from "./request.ts";
import type { Exchange } from "./types.ts";

/** Options that a fleet cannot set, and so have no entry in the table of names. */
const OWN_OPTIONS: Readonly<Record<number, Omit<OptionInfo, "code">>> = {
  [Option.MessageType]: { name: "dhcp-message-type", shape: "u8" },
  [Option.ServerId]: { name: "dhcp-server-identifier", shape: "ip" },
  [Option.Uuid]: { name: "client-machine-id", shape: "bytes" },
  [Option.Ipxe]: { name: "ipxe", shape: "bytes" },
};

/** Sends discovers from `network` to a DHCPv4 responder of the dry run's own. */
export function dhcp4Asker(dry: DryRun, network: IndexedNetwork, around: Surroundings): Asker {
  const index = dry.fleets.current;
  const responder = new DhcpResponder(dry);
  if (around.allocator) responder.leasing.allocator.copyFrom(around.allocator);
  const onLink = networksOnLink(index, "subnet", [network]);
  const own = around.addresses?.flatMap((address) => parseIpv4(address) ?? []) ?? [];
  const addresses = around.addresses ? own : onLink.map((one) => likelyServer(dry, one));
  const wire = { name: "the service", addresses, probe: () => undefined };
  return {
    obstacle: whyNoAddress4(wire),
    knowsServer: around.addresses !== undefined || network.settings.serverAddress !== undefined,
    async ask(client) {
      const conversation = responder.converse(index, requestOf(client), { wire, isBootServer: false }, client, onLink);
      const { step } = conversation;
      return await answerOf(conversation, (reply) => ({
        title: `${titleOf(client, reply)} reply to ${describeClient(client)}`,
        client: client.kind,
        summary: step.plan!.summary,
        address: reply.yiaddr ? formatIpv4(reply.yiaddr) : undefined,
        nextServer: reply.siaddr ? formatIpv4(reply.siaddr) : undefined,
        file: step.plan!.handoff?.file ? hideTickets(step.plan!.handoff.file) : undefined,
        options: optionsOf(reply),
      }));
    },
  };
}

/** The first address of the subnet that the fleet gives to no machine, since the responder never gives out its own. */
function likelyServer({ fleets: { current } }: DryRun, { subnet, settings, pools }: IndexedNetwork): number {
  if (settings.serverAddress) return ipv4(settings.serverAddress);
  for (let address = subnet!.base + 1; address < subnet!.broadcast; address++) {
    const pool = pools.find(({ first, last }) => address >= first && address <= last);
    if (pool) address = pool.last;
    else if (!current.hostWith(address)) return address;
  }
  return subnet!.base + 1;
}

function titleOf({ kind }: Client, { yiaddr }: DhcpPacket): string {
  return kind === "bootp" ? "BOOTP" : yiaddr ? "DHCP" : "Proxy DHCP";
}

function optionsOf({ options }: DhcpPacket): Exchange["options"] {
  return [...options].map(([code, bytes]) => {
    const option = { ...findOption(code)!, ...OWN_OPTIONS[code] };
    return { code, name: option.name, value: hideTickets(formatOptionValue(option, bytes)) };
  });
}
