/** Which process holds a port, as far as /proc tells this user. */
import { existsSync, readdirSync, readFileSync, readlinkSync } from "node:fs";
import { join } from "node:path";

export interface Holder {
  readonly pid: number;
  readonly program: string;
  /** Whether it is the service that owns the state folder. */
  readonly isOurs: boolean;
}

const TCP_LISTEN = "0A";

/** Every process seen with this port open, on any interface of this network namespace. */
export function holdersOf(transport: "udp" | "tcp", port: number, stateDir: string): Holder[] {
  const sockets = new Set([transport, `${transport}6`].flatMap((table) => {
    const rows = orElse("", () => readFileSync(`/proc/self/net/${table}`, "utf8")).trim().split("\n").slice(1);
    return rows.map((row) => row.trim().split(/\s+/))
      .filter(([, local, , state]) =>
        parseInt(local.split(":")[1], 16) === port && (transport === "udp" || state === TCP_LISTEN)
      )
      .map((fields) => `socket:[${fields[9]}]`);
  }));
  const lock = orElse(undefined, () => Deno.realPathSync(join(stateDir, "lock")));
  return orElse([], () => readdirSync("/proc")).filter((name) => /^\d+$/.test(name)).flatMap((pid) => {
    const open = orElse([], () => readdirSync(`/proc/${pid}/fd`))
      .map((fd) => orElse("", () => readlinkSync(`/proc/${pid}/fd/${fd}`)));
    if (!open.some((target) => sockets.has(target))) return [];
    const program = orElse("a program", () => readFileSync(`/proc/${pid}/comm`, "utf8").trim());
    return [{ pid: Number(pid), program, isOurs: lock !== undefined && open.includes(lock) }];
  });
}

/** Whether some process holds the state folder's lock. */
export function isStateTaken(stateDir: string): boolean {
  const lock = join(stateDir, "lock");
  return existsSync(lock) && orElse(false, () => {
    using file = Deno.openSync(lock);
    return !file.tryLockSync(false);
  });
}

/** Ignores errors: a process can exit while /proc is read, and other users' processes are unreadable. */
function orElse<T>(fallback: T, read: () => T): T {
  try {
    return read();
  } catch {
    return fallback;
  }
}
