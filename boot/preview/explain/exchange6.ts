import { listOf } from "../../../infra/values.ts";
import { decodeClasses, Option6 } from "../../../mod/dhcp6/mod.ts";
import { describeClient } from "../../decide/client.ts";
import type { Decision } from "../../decide/decide.ts";
import { hideTickets } from "../../decide/ticket.ts";
import type { Visit } from "../../render/visit.ts";
import { bootOptions, type BootPlan6, networkOptions, planBoot6 } from "../../serve/dhcp6/reply.ts";
import type { Exchange } from "./types.ts";

const SPEAKS_DHCP6: readonly string[] = ["uefi", "uefi-http", "ipxe", "uboot", "dhcp"];

/** Why DHCPv6 would give a machine nothing. A test holds the words to those of the service's events. */
export function whySilent6(
  { client: { kind }, subject: { network, host }, index }: Visit,
  hasLease: boolean,
): string | undefined {
  const { name, settings } = network!;
  if (!SPEAKS_DHCP6.includes(kind)) return `network ${name} has only IPv6, which a ${kind} client cannot use`;
  if (settings.mode === "proxy") {
    if (kind === "ipxe") return "over IPv6, iPXE takes its script only from the server that gives it an address";
    return kind === "dhcp" ? "in proxy mode only boot clients are answered" : undefined;
  }
  if (settings.bootClientsOnly && kind === "dhcp" && !hasLease) return `network ${name} answers only boot clients`;
  if (settings.pool6 || index.networkOf(host?.ip6) === network) return undefined;
  return `it has no reserved address, and network ${name} has no pool6`;
}

/** The advertisement that the service would build. A proxy with nothing to boot sends none. */
export async function exchange6Of(visit: Visit, decision: Decision): Promise<{ plan: BootPlan6; exchange?: Exchange }> {
  const { client, subject: { network }, parts } = visit;
  const { mode, dns6, domain } = network!.settings;
  const isProxy = mode === "proxy";
  const plan = await planBoot6(visit, decision);
  if (isProxy && !plan.url) return { plan };
  const file = plan.url && hideTickets(plan.url);
  const options = [...isProxy ? [] : networkOptions(network!), ...bootOptions(visit, plan, isProxy)]
    .map(([code, bytes]) => {
      if (code === Option6.Dns) return { code, name: "dns-servers", value: listOf(dns6).join(", ") };
      if (code === Option6.DomainList) return { code, name: "domain-list", value: domain! };
      if (code === Option6.BootUrl) return { code, name: "bootfile-url", value: file! };
      return { code, name: "vendor-class", value: decodeClasses(bytes.subarray(4)).join(", ") };
    });
  const exchange = {
    title: `${isProxy ? "Proxy " : ""}DHCPv6 reply to ${describeClient(client)}`,
    client: client.kind,
    summary: plan.summary,
    address: isProxy ? undefined : parts.address,
    file,
    options,
  };
  return { plan, exchange };
}
