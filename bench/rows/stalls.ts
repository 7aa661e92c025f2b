import { setTimeout as sleep } from "node:timers/promises";
import { stringify } from "yaml";
import { StallingFolder } from "../../mod/lab/mod.ts";
import { applyChange, bootloom, fleetOf, Service } from "../bootloom.ts";
import { wrk } from "../load/wrk.ts";
import { plannedHost, SERVER } from "../plan.ts";
import { absolute, formatNumber, type Line } from "../report.ts";
import type { Contender, Rig } from "../rig.ts";

/** The hosts whose offers are timed. */
const WATCHERS = 100;

interface Load {
  readonly work: string;
  readonly contender: Contender<Service>;
  run(service: Service): Promise<unknown>;
}

/** The slowest DHCP offer to a declared host, while the service is given work that could hold it up. */
export async function stalls(rig: Rig): Promise<Line[]> {
  rig.addFile("kernel", 4096);
  await using folder = await StallingFolder.mount(rig.files, `${rig.dir}/stalling`);
  const lines: Line[] = [];
  for (const make of [() => stalledRoot(rig, folder), slowTemplates, yamlReload, largeApply]) {
    const { work, contender, run } = make(rig);
    const samples = await rig.alternate([contender], async (service) => {
      await using watcher = await rig.startLoad("dhcp_latency.ts", 0, WATCHERS);
      await watcher.write("go\n");
      await run(service);
      await watcher.closeInput();
      return await rig.resultOf(watcher);
    });
    const figure = { work: `Slowest offer: ${work}`, unit: "ms", key: "slowestOffer", target: { atMost: 250 } };
    lines.push(absolute(samples, figure));
  }
  return lines;
}

function stalledRoot(rig: Rig, folder: StallingFolder): Load {
  const seconds = rig.size(8, 1);
  return {
    work: `the root stalls for ${seconds} s under 100 clients`,
    contender: bootloom(rig, WATCHERS, {}, { root: folder.path }),
    run: () =>
      Promise.all([
        wrk(rig, `http://${SERVER}/static/kernel`, { connections: 100, seconds: seconds + 2 }),
        sleep(1000).then(() => folder.stall()).then(() => sleep(seconds * 1000)).then(() => folder.resume()),
      ]),
  };
}

function slowTemplates(rig: Rig): Load {
  const [lines, connections] = rig.size([2000, 200], [200, 20]);
  const peers = Array.from({ length: lines }, (_, number) => ({ ...plannedHost(number) }));
  const hosts = "{% for h in vars.peers %}{{ h.ip }} {{ h.name }}.{{ network.name }} {{ h.name }}\n{% endfor %}";
  return {
    work: `${connections} clients render ${formatNumber(lines)} lines each`,
    contender: bootloom(rig, WATCHERS, {}, { render: { hosts }, vars: { peers } }),
    run: () =>
      wrk(rig, `http://${SERVER}/render/${plannedHost(0).mac}/hosts`, { connections, seconds: rig.size(10, 1) }),
  };
}

function yamlReload(rig: Rig): Load {
  const count = rig.size(100_000, 1000);
  const [small, large] = [WATCHERS, count].map((hosts) => stringify(fleetOf(hosts)));
  return {
    work: `a YAML file of ${formatNumber(count)} hosts is reloaded`,
    contender: { name: "Bootloom", start: () => Service.start(rig, rig.write("fleet.yaml", small)) },
    async run(service): Promise<void> {
      Deno.renameSync(rig.write("next.yaml", large), `${rig.dir}/fleet.yaml`);
      await service.logged(/"outcome":"applied","revision":2\b/);
      // The work that follows a change counts too.
      await sleep(rig.size(2000, 0));
    },
  };
}

function largeApply(rig: Rig): Load {
  const count = rig.size(100_000, 1000);
  return {
    work: `apply changes all of ${formatNumber(count)} hosts`,
    contender: bootloom(rig, count),
    run: () => applyChange(rig, count).then(() => sleep(rig.size(2000, 0))),
  };
}
