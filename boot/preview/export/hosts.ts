import type { FleetIndex } from "../../../infra/fleet_index.ts";
import { listOf } from "../../../infra/values.ts";
import type { Exported } from "./exported.ts";

const HOST_NAME = /^\w[\w.-]*$/;

/** Lines for /etc/hosts: each reserved address, with the name that DHCP gives its host. */
export function hostsFile(index: FleetIndex): Exported {
  const lines = ["# Written by bootloom export hosts."];
  const warnings: string[] = [];
  const owners = new Map<string, string>();
  for (const { name, host } of index.hosts()) {
    for (const address of [...listOf(host.ip), ...listOf(host.ip6)]) {
      const own = host.hostname ?? name;
      const domain = index.networkOf(address)?.settings.domain?.replace(/\.$/, "");
      const names = [...new Set([domain && !own.includes(".") ? `${own}.${domain}` : own, own, name])];
      const unfit = names.find((name) => !HOST_NAME.test(name));
      if (unfit !== undefined) {
        warnings.push(`host ${name} is left out: a hosts file cannot hold the name ${JSON.stringify(unfit)}`);
        continue;
      }
      lines.push(`${address}\t${names.join(" ")}`);
      const full = names[0].toLowerCase();
      const owner = owners.get(full) ?? name;
      if (owner !== name) warnings.push(`hosts ${owner} and ${name} are both named ${full}`);
      owners.set(full, owner);
    }
  }
  if (lines.length === 1 && warnings.length === 0) warnings.push("no host has an ip or an ip6");
  return { text: `${lines.join("\n")}\n`, warnings };
}
