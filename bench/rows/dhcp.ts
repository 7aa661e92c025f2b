import { bootloom } from "../bootloom.ts";
import { kea } from "../peers.ts";
import { CLIENT, SERVER } from "../plan.ts";
import { compare, type Line } from "../report.ts";
import type { Rig } from "../rig.ts";

/** An overloaded server drops more than it must, so the offered rate rises until it falls behind, and its best counts. */
export async function dhcp(rig: Rig): Promise<Line[]> {
  const rates = rig.size([2000, 4000, 6000, 8000, 11_000, 15_000, 20_000, 27_000, 36_000], [300]);
  const seconds = rig.size(3, 1);
  const samples = await rig.alternate([bootloom(rig), kea(rig, false), kea(rig, true)], async () => {
    let best = { leases: 0, offered: 0 };
    for (const [step, rate] of rates.entries()) {
      const result = await perfdhcp(rig, rate, seconds, step);
      if (result.leases > best.leases) best = result;
      if (result.leases < 0.75 * rate) break;
    }
    if (best.leases === 0) throw new Error("perfdhcp got no lease");
    return best;
  });
  return [compare(samples, { work: "New leases", unit: "/s", key: "leases", target: { atLeast: 1.5 } })];
}

/**
 * `offered` is what perfdhcp really sent: if `leases` is as high at the end, the generator was the limit. Exchanges
 * that are open when the time is up do not count, which costs Bootloom the 150 ms of its conflict probe.
 */
async function perfdhcp(
  rig: Rig,
  rate: number,
  seconds: number,
  step: number,
): Promise<{ leases: number; offered: number }> {
  const flags = `-4 -u -g single -r ${rate} -p ${seconds} -R 1000000 -b mac=02:0${step}:00:00:00:00 -l ${CLIENT}`;
  // It exits with 3 when any packet was dropped.
  const output = await rig.load(["perfdhcp", ...flags.split(" "), SERVER], false);
  const read = (label: string): number[] => [...output.matchAll(RegExp(`^${label}: (\\d+)`, "gm"))].map(([, n]) => +n);
  const [[sent], [, acknowledged]] = [read("sent packets"), read("received packets")];
  const faults = [...read("non unique addresses"), ...read("rejected leases")];
  if (acknowledged === undefined || faults.some(Boolean)) throw new Error(`perfdhcp said:\n${output}`);
  return { leases: acknowledged / seconds, offered: sent / seconds };
}
