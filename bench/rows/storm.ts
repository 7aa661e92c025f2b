import { bootloom, Service } from "../bootloom.ts";
import { dnsmasq, nginx, together } from "../peers.ts";
import { plannedHosts, SERVER } from "../plan.ts";
import { absolute, compare, type Line } from "../report.ts";
import { MIB, type Rig } from "../rig.ts";

/** Further hosts, whose exchanges are timed while the others boot. */
const WATCHERS = 200;

/** The whole row fails if any machine fails to boot. */
export async function storm(rig: Rig): Promise<Line[]> {
  const count = rig.size(1000, 40);
  const files = [rig.addFile("loader.efi", MIB), rig.addFile("kernel", rig.size(20, 2) * MIB)];
  rig.write("files/script", `#!ipxe\nkernel http://${SERVER}/static/kernel hostname=node role=worker\nboot\n`);
  const ours = bootloom(rig, count + WATCHERS, {}, { loaders: { ipxe: "loader.efi" } });
  const peers = [true, false].map((on) => together(dnsmasq(rig, plannedHosts(count + WATCHERS)), nginx(rig, on)));
  const samples = await rig.alternate([ours, ...peers], async (server) => {
    await using machines = await rig.startLoad("storm.ts", count, ...files);
    await using watcher = await rig.startLoad("dhcp_latency.ts", count, WATCHERS);
    for (const program of [machines, watcher]) await program.write("go\n");
    const figures = {
      ...await rig.resultOf(machines),
      ...await watcher.closeInput().then(() => rig.resultOf(watcher)),
    };
    return server instanceof Service ? { ...figures, peakMemory: server.memory().peak } : figures;
  });
  const time = { lowerIsBetter: true, asSpeed: true };
  return [
    compare(samples, {
      work: `A storm of ${count} machines`,
      unit: "s",
      key: "seconds",
      ...time,
      target: { atLeast: 1.3 },
    }),
    compare(samples, { work: "DHCP in the storm, 99th percentile", unit: "ms", key: "dhcpP99", ...time }),
    absolute(samples, { work: "Peak memory in the storm", unit: "MB", key: "peakMemory", target: { atMost: 400 } }),
  ];
}
