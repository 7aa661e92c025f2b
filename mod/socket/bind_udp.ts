import { AF, bindToDevice, check, interfaceIndex, LEVEL, libc, NONBLOCK_CLOEXEC } from "./libc.ts";
import { setBufferSize, setOption, SO, SOCK_DGRAM } from "./libc.ts";
import { addressBytes, type Family, Sockaddr } from "./sockaddr.ts";

export interface UdpOptions {
  readonly interface: string;
  /** 0 picks a free port. */
  readonly port: number;
  readonly family?: Family;
  /** Multicast groups to join. */
  readonly groups?: readonly string[];
  /** One local address. By default the socket receives on all addresses, and broadcasts too. */
  readonly address?: string;
  /** Bytes that the kernel may queue for reading. The default holds a whole fleet's first packets. */
  readonly receiveBuffer?: number;
}

const BUFFER_BYTES = 4 << 20;
const IP_ADD_MEMBERSHIP = 35;
const IPV6_JOIN_GROUP = 20;
const IPV6_V6ONLY = 26;

export function anyAddress(family: Family = 4): string {
  return family === 6 ? "::" : "0.0.0.0";
}

/** A non-blocking descriptor, not yet bound. */
export function createUdp(family: Family = 4): number {
  return check(libc().socket(family === 6 ? AF.INET6 : AF.INET, SOCK_DGRAM | NONBLOCK_CLOEXEC, 0), "open a UDP socket");
}

/**
 * Binds `fd` and returns its port. The interface is set before the port, so each interface can have its own socket on
 * that port. SO_REUSEADDR is never set, so the bind fails if another program has the port on this interface.
 */
export function bindUdp(fd: number, options: UdpOptions): number {
  const { interface: name, port, family = 4 } = options;
  bindToDevice(fd, name);
  if (family === 6) check(setOption(fd, LEVEL.IPV6, IPV6_V6ONLY, 1), "restrict a socket to IPv6");
  else check(setOption(fd, LEVEL.SOCKET, SO.BROADCAST, 1), "allow broadcasts");
  setBufferSize(fd, SO.RCVBUF, options.receiveBuffer ?? BUFFER_BYTES);
  setBufferSize(fd, SO.SNDBUF, BUFFER_BYTES);
  const local = new Sockaddr().set(options.address ?? anyAddress(family), port);
  check(libc().bind(fd, local.bytes, local.bytes.length), `listen on UDP port ${port} of ${name}`);
  for (const group of options.groups ?? []) joinGroup(fd, group, name, family);
  local.readLocal(fd);
  return local.port;
}

export function joinGroup(fd: number, group: string, name: string, family: Family): void {
  const request = new Uint8Array(family === 6 ? 20 : 12);
  request.set(addressBytes(group));
  new DataView(request.buffer).setUint32(request.length - 4, interfaceIndex(name), true);
  const [level, option] = family === 6 ? [LEVEL.IPV6, IPV6_JOIN_GROUP] : [LEVEL.IP, IP_ADD_MEMBERSHIP];
  check(libc().setsockopt(fd, level, option, request, request.length), `join ${group} on ${name}`);
}
