import { formatMac } from "../net/mac.ts";
import { AF, askInterface, check, libc, SIOCGIFINDEX } from "./libc.ts";
import { type Family, formatAddress } from "./sockaddr.ts";

export interface InterfaceAddress {
  readonly address: string;
  readonly prefix: number;
}

export interface NetworkInterface {
  readonly name: string;
  readonly index: number;
  /** Empty where the link has no Ethernet address, as on a tunnel. */
  readonly mac: string;
  readonly mtu: number;
  /** Switched on by the administrator; it may still have no carrier. */
  readonly up: boolean;
  readonly loopback: boolean;
  readonly ipv4: InterfaceAddress[];
  readonly ipv6: InterfaceAddress[];
}

const IFADDRS = { next: 0, name: 8, flags: 16, address: 24, netmask: 32 } as const;
const IFF = { UP: 1, LOOPBACK: 8 } as const;
const SIOCGIFMTU = 0x8921n;

/** The interfaces of this process's network namespace. It asks the kernel, as /sys may show another namespace. */
export function listInterfaces(): NetworkInterface[] {
  const head = new BigUint64Array(1);
  check(libc().getifaddrs(head), "list the network interfaces");
  const first = Deno.UnsafePointer.create(head[0]);
  const found = new Map<string, NetworkInterface>();
  try {
    for (let next = first; next;) {
      const entry = new Deno.UnsafePointerView(next);
      next = entry.getPointer(IFADDRS.next);
      // An address may carry a label such as eth0:1.
      const name = Deno.UnsafePointerView.getCString(entry.getPointer(IFADDRS.name)!).split(":")[0];
      const address = sockaddrAt(entry, IFADDRS.address, 2)?.[0];
      if (address === AF.INET) found.get(name)?.ipv4.push(addressOfEntry(entry, 4));
      else if (address === AF.INET6) found.get(name)?.ipv6.push(addressOfEntry(entry, 6));
      else found.set(name, linkOfEntry(entry, name));
    }
  } finally {
    libc().freeifaddrs(first);
  }
  return [...found.values()];
}

/** 0 when the interface has gone. */
export function mtuOf(name: string): number {
  return askInterface(name, SIOCGIFMTU);
}

function linkOfEntry(entry: Deno.UnsafePointerView, name: string): NetworkInterface {
  const flags = entry.getUint32(IFADDRS.flags);
  const link = sockaddrAt(entry, IFADDRS.address, 20);
  return {
    name,
    index: askInterface(name, SIOCGIFINDEX),
    mac: link?.[11] === 6 ? formatMac(link.subarray(12, 18)) : "",
    mtu: mtuOf(name),
    up: Boolean(flags & IFF.UP),
    loopback: Boolean(flags & IFF.LOOPBACK),
    ipv4: [],
    ipv6: [],
  };
}

function addressOfEntry(entry: Deno.UnsafePointerView, family: Family): InterfaceAddress {
  const [start, end] = family === 4 ? [4, 8] : [8, 24];
  const mask = sockaddrAt(entry, IFADDRS.netmask, end)?.subarray(start) ?? new Uint8Array();
  return {
    address: formatAddress(sockaddrAt(entry, IFADDRS.address, end)!, start, family),
    prefix: mask.reduce((bits, byte) => bits + Math.clz32(~(byte << 24)), 0),
  };
}

function sockaddrAt(entry: Deno.UnsafePointerView, offset: number, length: number): Uint8Array | undefined {
  const pointer = entry.getPointer(offset);
  return pointer ? new Uint8Array(Deno.UnsafePointerView.getArrayBuffer(pointer, length)) : undefined;
}
