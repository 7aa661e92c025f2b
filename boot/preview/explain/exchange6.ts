import type { IndexedNetwork } from "../../../infra/network.ts";
import type { ClientKind } from "../../../infra/types/mod.ts";
import { listOf } from "../../../infra/values.ts";
import {
  decodeClasses,
  type Dhcp6Message,
  encodeIa,
  Message6,
  Option6,
  type Options6,
} from "../../../mod/dhcp6/mod.ts";
import { formatIpv6, ipv6 } from "../../../mod/net/ipv6.ts";
import { isLinkLocal } from "../../../mod/net/ipv6_bytes.ts";
import { describeClient } from "../../decide/client.ts";
import { hideTickets } from "../../decide/ticket.ts";
import { whyNoAddress6 } from "../../serve/dhcp6/exchange.ts";
import { Dhcp6Responder } from "../../serve/dhcp6/responder.ts";
import { networksOnLink } from "../../serve/dhcp_common/request.ts";
import { answerOf, type Asker } from "./asker.ts";
import type { DryRun, Surroundings } from "./dry_run.ts";
import type { Exchange } from "./types.ts";

/** The kinds of client that can send a DHCPv6 message at all. */
export const SPEAKS_DHCP6: readonly ClientKind[] = ["uefi", "uefi-http", "ipxe", "uboot", "dhcp"];

/** It asks for one address. The client has been identified already, so it needs no identifier. */
const SOLICIT: Dhcp6Message = {
  type: Message6.Solicit,
  xid: 0,
  options: [[Option6.IaNa, encodeIa({ id: 0, renewAfter: 0, rebindAfter: 0, addresses: [], options: [] })]],
  relays: [],
};

/** Sends solicits from `network` to a DHCPv6 responder of the dry run's own. */
export function dhcp6Asker(dry: DryRun, network: IndexedNetwork, around: Surroundings): Asker {
  const index = dry.fleets.current;
  const responder = new Dhcp6Responder(dry);
  const onLink = networksOnLink(index, "subnet6", [network]);
  const own = around.addresses?.filter((one) => one.includes(":")).map(ipv6).filter((one) => !isLinkLocal(one)) ?? [];
  const addresses = around.addresses ? own : onLink.map((one) => likelyServer(dry, one));
  const wire = { name: "the service", addresses, duid: new Uint8Array(), macOf: () => undefined };
  return {
    obstacle: whyNoAddress6(wire),
    knowsServer: around.addresses !== undefined,
    async ask(client) {
      const conversation = responder.converse(
        index,
        SOLICIT,
        { wire, address: 0n, isBootServer: false },
        client,
        onLink,
      );
      const { step } = conversation;
      return await answerOf(conversation, ({ options }) => {
        const { parts: { address }, subject } = step.visit;
        const file = step.plan!.fields && hideTickets(step.plan!.fields);
        return {
          title: `${address ? "" : "Proxy "}DHCPv6 reply to ${describeClient(client)}`,
          client: client.kind,
          summary: step.plan!.summary,
          address,
          file,
          options: optionsOf(options, subject.network!, file),
        };
      });
    },
  };
}

/** The first address of the subnet that the fleet gives to no machine, since the responder never gives out its own. */
function likelyServer({ fleets: { current } }: DryRun, { subnet6, settings: { pool6 } }: IndexedNetwork): bigint {
  const [first, last] = pool6?.map(ipv6) ?? [];
  for (let address = subnet6!.base + 1n;; address++) {
    if (address >= first && address <= last) address = last;
    else if (!current.hostWith(formatIpv6(address))) return address;
  }
}

function optionsOf(options: Options6, { settings }: IndexedNetwork, file: string | undefined): Exchange["options"] {
  return options.filter(([code]) => code !== Option6.IaNa).map(([code, bytes]) => {
    if (code === Option6.Dns) return { code, name: "dns-servers", value: listOf(settings.dns6).join(", ") };
    if (code === Option6.DomainList) return { code, name: "domain-list", value: settings.domain! };
    if (code === Option6.BootUrl) return { code, name: "bootfile-url", value: file! };
    return { code, name: "vendor-class", value: decodeClasses(bytes.subarray(4)).join(", ") };
  });
}
