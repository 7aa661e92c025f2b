import { setTimeout as sleep } from "node:timers/promises";
import type { Program } from "../../mod/lab/mod.ts";
import { formatMac } from "../../mod/net/mac.ts";
import { libc, setBufferSize, SO } from "../../mod/socket/libc.ts";
import { Sockaddr } from "../../mod/socket/sockaddr.ts";
import { CLIENT, SERVER } from "../plan.ts";
import type { Rig } from "../rig.ts";
import { DHCP_PORT } from "./dhcp.ts";

const SYSCALL = { pidfdOpen: 434, pidfdGetfd: 438 } as const;

export interface Rates {
  readonly leases: number;
  /** The rate that perfdhcp achieved. If `leases` equals it at the highest rate, perfdhcp was the bottleneck. */
  readonly offered: number;
}

/** Each `batch` has MACs of its own. Exchanges that are open when the time is up do not count. */
export async function perfdhcp(rig: Rig, rate: number, seconds: number, batch: number): Promise<Rates> {
  const mac = formatMac(Uint8Array.of(2, batch, 0, 0, 0, 0));
  const flags = `-4 -u -g single -r ${rate} -p ${seconds} -R 1000000 -b mac=${mac} -l ${CLIENT}`;
  await using program = rig.client.spawn(["perfdhcp", ...flags.split(" "), SERVER], { name: "perfdhcp" });
  while (program.running && !widenBuffer(program)) await sleep(2);
  // It exits with 3 when any packet was dropped.
  await program.exited;
  const output = program.output.raw;
  const read = (label: string): number[] => [...output.matchAll(RegExp(`^${label}: (\\d+)`, "gm"))].map(([, n]) => +n);
  const [[sent], [, acknowledged]] = [read("sent packets"), read("received packets")];
  const faults = [...read("non unique addresses"), ...read("rejected leases")];
  if (acknowledged === undefined || faults.some(Boolean)) throw new Error(`perfdhcp said:\n${output}`);
  return { leases: acknowledged / seconds, offered: sent / seconds };
}

/**
 * Enlarges perfdhcp's receive buffer, for which it has no flag. Its one socket holds under 200 replies, and replies
 * that it dropped would count against the server. Returns false until the socket is open.
 */
function widenBuffer({ pid }: Program): boolean {
  const library = Deno.dlopen("libc.so.6", { syscall: { parameters: ["i32", "i32", "i32", "i32"], result: "i32" } });
  const process = library.symbols.syscall(SYSCALL.pidfdOpen, pid, 0, 0);
  const copies = Array.from({ length: 16 }, (_, fd) => library.symbols.syscall(SYSCALL.pidfdGetfd, process, fd, 0));
  const local = new Sockaddr();
  const socket = copies.find((fd) => local.readLocal(fd) && local.port === DHCP_PORT);
  if (socket !== undefined) setBufferSize(socket, SO.RCVBUF, 4 << 20);
  for (const fd of [process, ...copies]) libc().close(fd);
  library.close();
  return socket !== undefined;
}
