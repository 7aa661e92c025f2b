import { bindToDevice, getOption, LEVEL, SO } from "./libc.ts";
import { Sockaddr } from "./sockaddr.ts";

// Descriptors are handed out lowest first, so a search that meets this many non-sockets in a row has passed them all.
const SEARCH_GAP = 65_536;

/** Deno does not tell a socket's descriptor, so it is looked for by the local address. */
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

/** Makes this process's TCP listener at that address and port deaf to every other interface, loopback included. */
export function bindTcpToInterface(localAddress: string, port: number, interfaceName: string): void {
  bindToDevice(findSocket(localAddress, port, (fd) => getOption(fd, LEVEL.SOCKET, SO.ACCEPTCONN) === 1), interfaceName);
}
