import { anyAddress, bindUdp, type UdpOptions } from "./bind_udp.ts";
import { findSocket } from "./descriptor.ts";
import { check, getOption, LEVEL, libc, SO, SOCK_DGRAM } from "./libc.ts";

export interface BoundConnection {
  readonly connection: Deno.DatagramConn;
  /** The connection's descriptor, for the calls that Deno lacks. Closing the connection closes it. */
  readonly fd: number;
  readonly port: number;
}

/**
 * A `Deno.listenDatagram` socket that is bound to one interface. `prepare` sets options that must apply to its first
 * packet.
 *
 * Deno binds a socket as it creates it, which is too early to choose the interface. So the socket starts on a temporary
 * port, which Linux releases on a disconnect, and is then bound again: first to the interface, then to the real port.
 */
export function listenOnInterface(options: UdpOptions, prepare?: (fd: number) => void): BoundConnection {
  const hostname = anyAddress(options.family);
  const connection = Deno.listenDatagram({ transport: "udp", hostname, port: 0 });
  try {
    const temporary = (connection.addr as Deno.NetAddr).port;
    const fd = findSocket(hostname, temporary, (fd) => getOption(fd, LEVEL.SOCKET, SO.TYPE) === SOCK_DGRAM);
    check(libc().connect(fd, new Uint8Array(16), 16), "release a UDP port");
    // Discard packets that reached the temporary port, since they may have come from any interface.
    while (libc().recvfrom(fd, null, 0n, 0, null, null) >= 0);
    prepare?.(fd);
    return { connection, fd, port: bindUdp(fd, options) };
  } catch (error) {
    connection.close();
    throw error;
  }
}
