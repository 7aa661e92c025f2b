import { getOption, LEVEL, SO } from "./libc.ts";
import { Sockaddr } from "./sockaddr.ts";

// Descriptors are allocated lowest first, so the search stops after this many in a row that are not IP sockets.
const SEARCH_GAP = 65_536;

/** Finds a socket's descriptor by its local address, since Deno does not expose it. */
export function findSocket(address: string, port: number, accept: (fd: number) => boolean): number {
  const local = new Sockaddr();
  const wanted = local.set(address, port).address;
  for (let fd = 0, lastSeen = 0; fd < lastSeen + SEARCH_GAP; fd++) {
    if (!local.readLocal(fd)) continue;
    if (local.port === port && local.address === wanted && accept(fd)) return fd;
    lastSeen = fd;
  }
  throw new Deno.errors.NotFound(`this process has no such socket at ${address} port ${port}`);
}

export function findTcpListener(address: string, port: number): number {
  return findSocket(address, port, (fd) => getOption(fd, LEVEL.SOCKET, SO.ACCEPTCONN) === 1);
}
