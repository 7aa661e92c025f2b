import { createUdp } from "./bind_udp.ts";
import { check, libc } from "./libc.ts";
import { familyOf, Sockaddr } from "./sockaddr.ts";

const ANY_PORT = 9;

/** The address of ours that the routing table picks for reaching `address`. Nothing is sent. */
export function localAddressFor(address: string): string {
  const fd = createUdp(familyOf(address));
  try {
    const end = new Sockaddr().set(address, ANY_PORT);
    check(libc().connect(fd, end.bytes, end.bytes.length), `find a route to ${address}`);
    end.readLocal(fd);
    return end.address;
  } finally {
    libc().close(fd);
  }
}
