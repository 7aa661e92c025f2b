import { run } from "../../mod/lab/mod.ts";
import { bootloom, makeKeys } from "../bootloom.ts";
import { download, wrk } from "../load/wrk.ts";
import { bareHttp, nginx } from "../peers.ts";
import { plannedHost, SERVER } from "../plan.ts";
import { compare, type Line, type Samples } from "../report.ts";
import { MIB, type Rig } from "../rig.ts";

const TARGETS = { http: 1, https: 0.9 } as const;

export async function http(rig: Rig): Promise<Line[]> {
  const mebibytes = rig.size(256, 4);
  const file = rig.addFile("large", mebibytes * MIB);
  await makeKeys(rig);
  const samples = await rig.alternate([bootloom(rig), nginx(rig, true), nginx(rig, false)], async () => {
    const figures: Record<string, number> = {};
    for (const scheme of Object.keys(TARGETS)) {
      const url = `${scheme}://${SERVER}/static/large`;
      await run(["cmp", file, await download(rig, url)]);
      Deno.removeSync(`${rig.dir}/copy`);
      figures[scheme] = (await wrk(rig, url, { connections: 16, seconds: rig.size(8, 1) })).megabytesPerSecond;
    }
    return figures;
  });
  return Object.entries(TARGETS).map(([key, atLeast]) => {
    const work = `A ${mebibytes} MiB file to 16 clients, ${key.toUpperCase()}`;
    return compare(samples, { work, unit: "MB/s", key, target: { atLeast } });
  });
}

export async function scripts(rig: Rig): Promise<Line[]> {
  const hosts = rig.size(1000, 50);
  const contenders = [bootloom(rig, hosts), nginx(rig, true), nginx(rig, false), bareHttp(rig)];
  const samples = await rig.alternate(contenders, async () => {
    // Bootloom goes first, and the others serve a copy of its script.
    rig.write("files/script", await checkedScript(rig, hosts - 1));
    return { scripts: await scriptsPerSecond(rig, hosts) };
  });
  const figure = { work: "Per-host scripts", unit: "/s", key: "scripts" };
  const beside = (peer: string): Samples =>
    new Map([...samples].filter(([name], at) => at === 0 || name.startsWith(peer)));
  return [compare(beside("nginx"), { ...figure, target: { atLeast: 0.5 } }), compare(beside("node:http"), figure)];
}

export async function checkedScript(rig: Rig, number: number): Promise<string> {
  const { name, mac } = plannedHost(number);
  const script = Deno.readTextFileSync(await download(rig, `http://${SERVER}/boot/${mac}`));
  if (!script.includes(`hostname=${name} `)) throw new Error(`this is not the script of ${name}:\n${script}`);
  return script;
}

export async function scriptsPerSecond(rig: Rig, hosts: number): Promise<number> {
  const load = (seconds: number): ReturnType<typeof wrk> =>
    wrk(rig, `http://${SERVER}/`, { connections: 32, seconds, hosts });
  if (!rig.options.quick) await load(2);
  return (await load(rig.size(5, 1))).requestsPerSecond;
}
