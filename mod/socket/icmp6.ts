import { joinGroup } from "./bind_udp.ts";
import { Watch } from "./epoll.ts";
import {
  AF,
  bindToDevice,
  check,
  errno,
  isPacket,
  LEVEL,
  libc,
  NONBLOCK_CLOEXEC,
  setOption,
  systemError,
} from "./libc.ts";
import { Sockaddr } from "./sockaddr.ts";
import { BATCH, type ErrorHandler, report } from "./udp.ts";

const SOCK_RAW = 3;
const ICMPV6 = 58;
const ICMP6_FILTER = 1;
const IPV6 = { UNICAST_HOPS: 16, MULTICAST_HOPS: 18, MULTICAST_LOOP: 19 } as const;
/** Receivers accept neighbour discovery only with this hop limit, which proves that no router forwarded it. */
const ONE_LINK = 255;

export interface Icmp6Options {
  readonly interface: string;
  /** The message types to receive. */
  readonly types: readonly number[];
  readonly groups?: readonly string[];
}

/** ICMPv6 on one link. Opening it throws `PermissionDenied` without CAP_NET_RAW. */
export class Icmp6Socket {
  /** As `UdpSocket.failure`. */
  failure: Error | undefined;
  readonly #fd: number;
  readonly #peer = new Sockaddr();
  readonly #packet = new Uint8Array(1500);
  #watch: Watch | undefined;

  constructor(
    readonly options: Icmp6Options,
    readonly onPacket: (bytes: Uint8Array, address: string) => void,
    readonly onError: ErrorHandler,
  ) {
    const name = options.interface;
    const fd = check(libc().socket(AF.INET6, SOCK_RAW | NONBLOCK_CLOEXEC, ICMPV6), `open an ICMPv6 socket on ${name}`);
    this.#fd = fd;
    try {
      bindToDevice(fd, name);
      const blocked = new Uint32Array(8).fill(0xffffffff);
      for (const type of options.types) blocked[type >> 5] &= ~(1 << (type & 31));
      check(libc().setsockopt(fd, ICMPV6, ICMP6_FILTER, blocked, blocked.byteLength), "filter ICMPv6");
      check(setOption(fd, LEVEL.IPV6, IPV6.UNICAST_HOPS, ONE_LINK), "set the hop limit");
      check(setOption(fd, LEVEL.IPV6, IPV6.MULTICAST_HOPS, ONE_LINK), "set the hop limit");
      check(setOption(fd, LEVEL.IPV6, IPV6.MULTICAST_LOOP, 0), "keep multicast from looping back");
      for (const group of options.groups ?? []) joinGroup(fd, group, name, 6);
      this.#watch = new Watch(fd, () => this.#drain());
    } catch (error) {
      libc().close(fd);
      throw error;
    }
  }

  /** Never throws: a failure goes to the error handler. */
  send(bytes: Uint8Array, address: string): void {
    if (!this.#watch) return;
    const to = this.#peer.set(address, 0).bytes;
    if (libc().sendto(this.#fd, bytes as Uint8Array<ArrayBuffer>, BigInt(bytes.length), 0, to, to.length) >= 0) return;
    const code = errno();
    report(this.onError, systemError(`send to ${address} on ${this.options.interface}`, code));
  }

  close(): void {
    if (!this.#watch) return;
    this.#watch.close();
    this.#watch = undefined;
    libc().close(this.#fd);
  }

  #drain(): void {
    const [packet, peer] = [this.#packet, this.#peer];
    for (let count = 0; count < BATCH && this.#watch; count++) {
      const length = libc().recvfrom(this.#fd, packet, BigInt(packet.length), 0, peer.bytes, peer.room());
      try {
        if (!isPacket(length)) return;
      } catch (error) {
        this.failure ??= error as Error;
        return this.#watch.pause();
      }
      try {
        this.onPacket(packet.slice(0, length), peer.address);
      } catch (error) {
        report(this.onError, error);
      }
    }
  }
}
