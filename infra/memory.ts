import { setFlagsFromString } from "node:v8";

/** With fewer hosts the heap is small, and more frequent collections would cost a quarter of the request rate. */
const MANY_HOSTS = 20_000;

/**
 * Once a fleet is large, lets the heap grow by only 30% between collections. V8 would allow four times the live data, so
 * garbage would pile up with each change. V8's own collections work in small steps; a forced one would pause DHCP.
 */
export function keepHeapSmallFor(hosts: number): void {
  if (hosts >= MANY_HOSTS) setFlagsFromString("--heap-growing-percent=30");
}
