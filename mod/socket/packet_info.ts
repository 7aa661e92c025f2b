import { ipv4 } from "../net/ipv4.ts";
import { addressOf, check, isPacket, LEVEL, libc, setOption } from "./libc.ts";
import { addressBytes, type Family, formatAddress, Sockaddr } from "./sockaddr.ts";
import { MAX_DATAGRAM } from "./udp.ts";

export interface Arrival {
  readonly address: string;
  readonly port: number;
  /** The address that the packet was sent to. For a broadcast it is the interface's own; for IPv6 multicast, `::`. */
  readonly localAddress: string;
  /** The packet was sent to a broadcast or multicast address. */
  readonly broadcast: boolean;
}

export type ArrivalHandler = (bytes: Uint8Array, from: Arrival) => void;

/** The socket option, and the type, length and local address offset of its control message. */
const PKTINFO = {
  4: { level: LEVEL.IP, enable: 8, type: 8, length: 28, local: 20 },
  6: { level: LEVEL.IPV6, enable: 49, type: 50, length: 36, local: 16 },
} as const;
const IPV4_DESTINATION = 24;
const MSG_PEEK = 2;

/** Reads and sets the local address of single packets (IP_PKTINFO and IPV6_PKTINFO), which Deno has no API for. */
export class PacketInfo {
  readonly #control = new Uint8Array(new ArrayBuffer(40));
  readonly #controlView = new DataView(this.#control.buffer);
  readonly #peer = new Sockaddr();
  readonly #payload = new Uint8Array(new ArrayBuffer(MAX_DATAGRAM));
  readonly #vector = new Uint32Array(new ArrayBuffer(16));
  readonly #message = new Uint32Array(new ArrayBuffer(56));

  constructor(readonly family: Family) {
    new BigUint64Array(this.#vector.buffer).set([addressOf(this.#payload)]);
    const fields = [addressOf(this.#peer.bytes), 0n, addressOf(this.#vector), 1n, addressOf(this.#control)];
    new BigUint64Array(this.#message.buffer).set(fields);
  }

  /** Call it before binding, so that every packet has its destination recorded. */
  enable(fd: number): void {
    const { level, enable } = PKTINFO[this.family];
    check(setOption(fd, level, enable, 1), "ask for packets' destinations");
  }

  /** The addresses of the next queued packet, or undefined when there is none. The packet stays in the queue, unread. */
  peek(fd: number): Arrival | undefined {
    return isPacket(libc().recvmsg(fd, this.#describe(0, this.#control.length), MSG_PEEK))
      ? this.#arrival()
      : undefined;
  }

  /** Reads the next queued packet and passes it to `onPacket`. False when there is none. */
  receive(fd: number, onPacket: ArrivalHandler): boolean {
    const length = libc().recvmsg(fd, this.#describe(this.#payload.length, this.#control.length), 0);
    if (!isPacket(length)) return false;
    onPacket(this.#payload.slice(0, length), this.#arrival());
    return true;
  }

  /** Sends one packet whose source is `to.localAddress`. Returns what `sendmsg` does. */
  send(fd: number, bytes: Uint8Array, to: Omit<Arrival, "broadcast">, flags: number): number {
    const { level, type, length, local } = PKTINFO[this.family];
    this.#peer.set(to.address, to.port);
    this.#payload.set(bytes);
    this.#control.fill(0);
    this.#control[0] = length;
    this.#control[8] = level;
    this.#control[12] = type;
    if (this.family === 4) this.#controlView.setUint32(local, ipv4(to.localAddress));
    else this.#control.set(addressBytes(to.localAddress), local);
    return libc().sendmsg(fd, this.#describe(bytes.length, length), flags);
  }

  /** Sets the lengths in `struct iovec` and `struct msghdr`. The kernel overwrites some of them on each read. */
  #describe(payloadLength: number, controlLength: number): Uint32Array<ArrayBuffer> {
    this.#vector[2] = payloadLength;
    this.#message[2] = this.#peer.bytes.length;
    this.#message[10] = controlLength;
    return this.#message;
  }

  #arrival(): Arrival {
    const { local } = PKTINFO[this.family];
    const { address, port } = this.#peer;
    if (this.family === 6 && this.#control[local] === 0xff) {
      return { address, port, localAddress: "::", broadcast: true };
    }
    const view = this.#controlView;
    const broadcast = this.family === 4 && view.getUint32(local) !== view.getUint32(IPV4_DESTINATION);
    return { address, port, localAddress: formatAddress(this.#control, local, this.family), broadcast };
  }
}
