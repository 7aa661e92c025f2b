import type { Command } from "commander";
import { TokenBucket } from "../mod/collections/token_bucket.ts";
import { parseIpv4 } from "../mod/net/ipv4.ts";
import { wholeNumber, withExamples } from "./options.ts";

interface Flags {
  readonly interface?: string[];
  readonly upstream?: string;
  readonly maxHops: number;
  readonly minWait: number;
  readonly json?: boolean;
}

export function register(program: Command): void {
  const command = program.command("relay")
    .description("pass BOOTP and DHCP between a network and a server elsewhere")
    .argument("<server...>", "the IPv4 address of a server; each gets every request")
    .option(
      "-i, --interface <name>",
      "an interface where the clients are; repeat it for more",
      (name, names: string[] = []) => [...names, ...name.split(",")],
    )
    .option("--upstream <name>", "the interface towards the servers (default: by the routing table)")
    .option("--max-hops <count>", "drop a request that has passed this many relays", wholeNumber(1, 16), 4)
    .option(
      "--min-wait <seconds>",
      "drop a request until its client has been trying for this long",
      wholeNumber(0, 65_535),
      0,
    )
    .option("--json", "print events as JSON lines")
    .action(relay);
  withExamples(command, "relay 192.0.2.1 --interface eth1", "relay 192.0.2.1 192.0.2.2 -i eth1 -i eth2 --min-wait 4");
}

async function relay(named: string[], flags: Flags): Promise<void> {
  const servers = [...new Set(named)];
  const wrong = servers.find((server) => !parseIpv4(server));
  if (wrong !== undefined) throw new Error(`${JSON.stringify(wrong)} is not a server's IPv4 address`);
  const interfaces = flags.interface;
  if (!interfaces) {
    throw new Error("the relay listens only where it is told to; name the clients' side with --interface");
  }
  const { startRelay } = await import("../mod/relay/mod.ts");
  const print = printer(flags.json ?? false);
  const { upstream, maxHops, minWait: minWaitSeconds } = flags;
  const close = startRelay({ servers, interfaces, upstream, maxHops, minWaitSeconds, onEvent: print });
  const stopped = new Promise<void>((resolve) => {
    for (const signal of ["SIGINT", "SIGTERM"] as const) Deno.addSignalListener(signal, resolve);
  });
  print({ outcome: "ready", message: `relaying from ${interfaces.join(", ")} to ${servers.join(", ")}` });
  await stopped;
  close();
  Deno.exit();
}

/** Past a rate limit, events are counted but not printed, so that a flood cannot fill the disk. */
function printer(json: boolean): (event: { outcome: string; mac?: string; message: string }) => void {
  const budget = new TokenBucket(1000, 100);
  let skipped = 0;
  return (event) => {
    if (!budget.take()) return void skipped++;
    const time = new Date().toISOString();
    const note = skipped ? `(${skipped} events before it were left out)` : "";
    console.log(
      json
        ? JSON.stringify({ time, ...event, skipped: skipped || undefined })
        : [time, event.mac, event.message, note].filter(Boolean).join(" "),
    );
    skipped = 0;
  };
}
