import { setTimeout as sleep } from "node:timers/promises";
import { applyChange, bootloom, Service } from "../bootloom.ts";
import { timeCsvImport } from "../import_csv.ts";
import { wrk } from "../load/wrk.ts";
import { SERVER } from "../plan.ts";
import { absolute, compare, formatNumber, type Line } from "../report.ts";
import { MIB, type Rig } from "../rig.ts";
import { checkedScript, scriptsPerSecond } from "./http.ts";

/** The time to compile and apply is that of a first `serve`, from its start until it is ready. */
export async function scale(rig: Rig): Promise<Line[]> {
  const counts = new Map(rig.size([100_000, 10_000], [1000, 100]).map((n) => [`${formatNumber(n)} hosts`, n]));
  const contenders = [...counts].map(([name, count], at) => ({ ...bootloom(rig, count), name, isPeer: at > 0 }));
  const samples = await rig.alternate(contenders, async (first, name) => {
    const count = counts.get(name)!;
    const applyMemory = first.memory().peak;
    await first[Symbol.asyncDispose]();
    await using service = await Service.start(rig);
    await checkedScript(rig, count - 1);
    const request = 1e6 / await scriptsPerSecond(rig, count);
    const { peak } = service.memory();
    const change = await applyChange(rig, count);
    return {
      apply: first.startSeconds,
      applyMemory,
      restart: service.startSeconds,
      request,
      memory: peak,
      change,
      changeMemory: service.memory().peak,
    };
  });
  const [many] = counts.keys();
  const apply = { work: `${many}: compile and apply`, unit: "s", key: "apply" };
  const memory = { unit: "MB", target: { atMost: 400 } };
  return [
    compare(samples, { ...apply, target: { atMost: 12 } }),
    absolute(samples, { ...apply, target: { atMost: 15 } }),
    // The target is an equal cost, with 10% allowed for noise.
    compare(samples, { work: `${many}: one script`, unit: "µs", key: "request", target: { atMost: 1.1 } }),
    absolute(samples, { work: `${many}: ready after a restart`, unit: "s", key: "restart", target: { atMost: 3 } }),
    absolute(samples, { work: `${many}: peak memory, serving`, key: "memory", ...memory }),
    absolute(samples, { work: `${many}: peak memory, compiling`, key: "applyMemory", ...memory }),
    absolute(samples, { work: `${many}: apply a change to all, while serving`, unit: "s", key: "change" }),
    absolute(samples, { work: `${many}: peak memory in that apply`, key: "changeMemory", ...memory }),
  ];
}

export async function memory(rig: Rig): Promise<Line[]> {
  const sizes = new Map(rig.size([1024, 16], [16, 2]).map((size) => [`${size} MiB`, size]));
  for (const size of sizes.values()) rig.addFile(`${size}`, size * MIB);
  const contenders = [...sizes.keys()].map((name) => ({ ...bootloom(rig, 10), name }));
  const samples = await rig.alternate(contenders, async (service, name) => {
    await sleep(rig.size(5000, 500));
    const idle = service.memory().resident;
    await wrk(rig, `http://${SERVER}/static/${sizes.get(name)}`, { connections: 16, seconds: rig.size(5, 1) });
    return { idle, peak: service.memory().peak };
  });
  const [large] = sizes.keys();
  return [
    absolute(samples, { work: "Memory when idle", unit: "MB", key: "idle", target: { atMost: 120 } }),
    compare(samples, { work: `Peak memory, sending ${large}`, unit: "MB", key: "peak", target: { atMost: 1.1 } }),
  ];
}

export async function csvImport(rig: Rig): Promise<Line[]> {
  const rows = rig.size(100_000, 1000);
  const nothing = { name: "Bootloom", start: () => Promise.resolve(new AsyncDisposableStack()) };
  const samples = await rig.alternate([nothing], async () => ({ seconds: (await timeCsvImport(rows)).seconds }));
  const work = `Import a CSV file of ${formatNumber(rows)} hosts`;
  return [absolute(samples, { work, unit: "s", key: "seconds", target: { atMost: 10 } })];
}
