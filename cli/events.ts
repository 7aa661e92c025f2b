import type { Command } from "commander";
import { setTimeout as sleep } from "node:timers/promises";
import type { EventPage } from "../boot/operate/control.ts";
import { formatEvent, jsonLine } from "../boot/state/events/print.ts";
import { connect, type ConnectOptions, withConnection } from "./connect.ts";
import { wholeNumber, withExamples } from "./options.ts";
import { hasColour } from "./output.ts";

const WAIT_SECONDS = 30;

type Options = ConnectOptions & { follow?: boolean; kind?: string; lines: number; json?: boolean };

export function register(program: Command): void {
  const command = program.command("events")
    .description("show what a running service has been doing, and why")
    .argument("[machine]", "only this host, MAC or address")
    .option("-f, --follow", "keep printing events as they happen")
    .option("--kind <kind>", "only this kind, such as dhcp or install.finished")
    .option("-n, --lines <count>", "how many past events to show", wholeNumber(0, 1_000_000), 100)
    .option("--json", "print JSON lines")
    .action(events);
  withExamples(withConnection(command), "events --follow", "events n1 --kind dhcp");
}

async function events(machine: string | undefined, options: Options): Promise<void> {
  const { kind, follow, lines, json } = options;
  await using control = await connect(options);
  let page: EventPage = await control.events({ machine, kind, limit: lines });
  if (page.events.length === 0 && lines > 0 && (machine || kind)) console.error("no event so far matches");
  while (true) {
    if (page.missed > 0) console.error(`${page.missed} events were dropped before they could be read`);
    const text = page.events.map((event) => `${json ? jsonLine(event) : formatEvent(event, hasColour())}\n`).join("");
    if (!await write(text) || !follow) return;
    const { run, last } = page;
    page = await control.events({ machine, kind, after: last, wait: WAIT_SECONDS });
    if (page.run !== run) page = await control.events({ machine, kind, after: 0 });
    else if (page.events.length === 0) await sleep(100);
  }
}

/** Returns false once the reader has closed the pipe, as `head` does. */
async function write(text: string): Promise<boolean> {
  try {
    for (let bytes = new TextEncoder().encode(text); bytes.length > 0;) {
      bytes = bytes.subarray(await Deno.stdout.write(bytes));
    }
    return true;
  } catch (error) {
    if (error instanceof Deno.errors.BrokenPipe) return false;
    throw error;
  }
}
