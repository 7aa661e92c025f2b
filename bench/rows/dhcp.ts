import { bootloom } from "../bootloom.ts";
import { perfdhcp } from "../load/perfdhcp.ts";
import { kea } from "../peers.ts";
import { compare, type Line } from "../report.ts";
import type { Rig } from "../rig.ts";

/** A server's throughput falls under overload, so raise the offered rate until it falls behind, and take its best. */
export async function dhcp(rig: Rig): Promise<Line[]> {
  const rates = rig.size([4000, 6000, 8000, 10_000, 12_000, 14_000, 17_000, 20_000], [300]);
  const seconds = rig.size(3, 1);
  const samples = await rig.alternate([bootloom(rig), kea(rig, false), kea(rig, true)], async () => {
    let best = { leases: 0, offered: 0 };
    for (const [step, rate] of rates.entries()) {
      const result = await perfdhcp(rig, rate, seconds, step);
      if (result.leases > best.leases) best = result;
      if (result.leases < 0.75 * rate) break;
    }
    if (best.leases === 0) throw new Error("perfdhcp got no lease");
    return { ...best };
  });
  return [compare(samples, { work: "New leases", unit: "/s", key: "leases", target: { atLeast: 1.5 } })];
}
