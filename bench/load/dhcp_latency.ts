/** `FIRST COUNT`: times whole DHCP exchanges of those hosts. A line on standard input starts it, and EOF stops it. */
import { setTimeout as sleep } from "node:timers/promises";
import { RACKS } from "../plan.ts";
import { Relay } from "./dhcp.ts";

const PAUSE_MS = 10;
const LIMIT_MS = 900_000;

const [first, count] = Deno.args.map(Number);
using relay = new Relay(RACKS.relays[1]);
console.error("ready");
await Deno.stdin.read(new Uint8Array(64));
let isOver = false;
Deno.stdin.read(new Uint8Array(64)).then(() => isOver = true);
const times: number[] = [];
do {
  const started = performance.now();
  await relay.lease(first + times.length % count);
  times.push(performance.now() - started);
  await sleep(PAUSE_MS);
} while (!isOver && performance.now() < LIMIT_MS);
times.sort((a, b) => a - b);
console.log(
  JSON.stringify({
    dhcpP99: times[Math.ceil(times.length * 0.99) - 1],
    slowestOffer: relay.slowestOffer,
    dhcpSamples: times.length,
  }),
);
