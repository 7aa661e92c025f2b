import type { State } from "../../infra/store/mod.ts";
import type { Counts } from "../operate/census.ts";
import { FILE_STATES, type FileStatus } from "../operate/control.ts";
import type { Transfer } from "../serve/transfer.ts";
import type { EventLog } from "../state/events/log.ts";
import type { FleetInForce } from "../state/live_fleet.ts";
import { STAGES } from "../state/stage.ts";

type Series = readonly [labels: Readonly<Record<string, string>>, value: number];

export interface MetricsNeeds {
  readonly fleets: FleetInForce;
  readonly state: Pick<State, "problem">;
  readonly events: Pick<EventLog, "observe">;
}

/** Counts what the service does, and writes Prometheus's text format. No label holds text that a machine chose. */
export class Metrics {
  readonly #events = new Map<string, Map<string, number>>();
  readonly #bytes = new Map<string, number>([["tftp", 0], ["http", 0], ["https", 0]]);

  constructor(readonly needs: MetricsNeeds) {
    needs.events.observe(({ kind, outcome = "", bytes, cipher }) => {
      let counts = this.#events.get(kind);
      if (!counts) this.#events.set(kind, counts = new Map());
      counts.set(outcome, (counts.get(outcome) ?? 0) + 1);
      if (typeof bytes !== "number" || outcome === "received" || !this.#bytes.has(kind)) return;
      const transport = cipher ? "https" : kind;
      this.#bytes.set(transport, this.#bytes.get(transport)! + bytes);
    });
  }

  text({ pools, stages }: Counts, transfers: readonly Transfer[], file?: FileStatus): string {
    const { needs } = this;
    const { revision, hostCount } = needs.fleets.current;
    const events = [...this.#events].flatMap(([kind, counts]) =>
      [...counts].map(([outcome, count]): Series => [{ kind, outcome }, count])
    );
    const running = (transport: string): Series => [
      { transport },
      transfers.filter((one) => one.transport === transport).length,
    ];
    return [
      family("bootloom_events_total", "Events, including those left out of the log.", events),
      family(
        "bootloom_sent_bytes_total",
        "Bytes of files sent.",
        [...this.#bytes].map(([transport, n]) => [{ transport }, n]),
      ),
      family("bootloom_transfers", "File transfers in progress.", [...this.#bytes.keys()].map(running)),
      family("bootloom_revision", "The revision in force.", revision),
      family(
        "bootloom_fleet_file",
        "1 for the state that the service's fleet file is in.",
        file ? FILE_STATES.map((state) => [{ state }, Number(state === file.state)]) : [],
      ),
      family("bootloom_hosts", "Declared hosts.", hostCount),
      family("bootloom_machines", "Machines seen, by stage.", STAGES.map((stage) => [{ stage }, stages[stage] ?? 0])),
      family("bootloom_pool_addresses", "Addresses in a pool.", pools.map(({ network, size }) => [{ network }, size])),
      family(
        "bootloom_pool_used_addresses",
        "Pool addresses in use.",
        pools.map(({ network, used }) => [{ network }, used]),
      ),
      family("bootloom_store_up", "1 while the store can be used.", needs.state.problem ? 0 : 1),
      family("process_resident_memory_bytes", "Resident memory.", Deno.memoryUsage().rss),
      family("process_start_time_seconds", "When the service started.", Math.floor(performance.timeOrigin / 1000)),
    ].join("");
  }
}

function family(name: string, help: string, samples: readonly Series[] | number): string {
  const lines = (typeof samples === "number" ? [[{}, samples] as Series] : samples).map(([labels, value]) => {
    const pairs = Object.entries(labels).map(([key, text]) =>
      `${key}="${text.replace(/["\\]/g, "\\$&").replaceAll("\n", "\\n")}"`
    );
    return `${name}${pairs.length > 0 ? `{${pairs.join(",")}}` : ""} ${value}\n`;
  });
  return `# HELP ${name} ${help}\n# TYPE ${name} ${name.endsWith("_total") ? "counter" : "gauge"}\n${lines.join("")}`;
}
