import { bindUdp, createUdp, type UdpOptions } from "./bind_udp.ts";
import { watchReadable } from "./epoll.ts";
import { addressOf, check, errno, LEVEL, libc, MSG_CONFIRM, setOption, systemError } from "./libc.ts";
import { addressBytes, type Family, formatAddress, Sockaddr } from "./sockaddr.ts";
import { BATCH, type ErrorHandler, MAX_DATAGRAM, report } from "./udp.ts";

export interface Arrival {
  readonly address: string;
  readonly port: number;
  /** The address that was asked. For a broadcast it is the interface's own; for IPv6 multicast, `::`. */
  readonly localAddress: string;
  /** It was sent to everyone or to a group, and not to this machine alone. */
  readonly broadcast: boolean;
}

const PKTINFO = {
  4: { level: LEVEL.IP, enable: 8, type: 8, length: 28, local: 20 },
  6: { level: LEVEL.IPV6, enable: 49, type: 50, length: 36, local: 16 },
} as const;
const IPV4_DESTINATION = 24;

/**
 * A UDP socket on one interface that knows which of our addresses each packet asked for, and answers from it.
 * `Deno.listenDatagram` cannot tell, so this one reads with `recvmsg`.
 */
export class UdpResponder {
  readonly port: number;
  readonly #fd: number;
  readonly #family: Family;
  readonly #onError: ErrorHandler;
  readonly #buffer = new Uint8Array(MAX_DATAGRAM);
  readonly #peer = new Sockaddr();
  readonly #control = new Uint8Array(new ArrayBuffer(40));
  readonly #vector = new BigUint64Array(new ArrayBuffer(16));
  readonly #message = new BigUint64Array(new ArrayBuffer(56));
  #unwatch: (() => void) | undefined;

  constructor(options: UdpOptions, onPacket: (bytes: Uint8Array, from: Arrival) => void, onError: ErrorHandler) {
    this.#family = options.family ?? 4;
    this.#onError = onError;
    this.#fd = createUdp(this.#family);
    try {
      const { level, enable } = PKTINFO[this.#family];
      check(setOption(this.#fd, level, enable, 1), "ask for packets' destinations");
      this.port = bindUdp(this.#fd, options);
      this.#vector[0] = addressOf(this.#buffer);
      this.#message.set([addressOf(this.#peer.bytes), 0n, addressOf(this.#vector), 1n, addressOf(this.#control)]);
      this.#unwatch = watchReadable(this.#fd, () => this.#drain(onPacket));
    } catch (error) {
      libc().close(this.#fd);
      throw error;
    }
  }

  /** As `UdpSocket.send`. */
  send(bytes: Uint8Array, to: Omit<Arrival, "broadcast">, heard = false): void {
    if (!this.#unwatch) return;
    try {
      const { level, type, length, local } = PKTINFO[this.#family];
      this.#peer.set(to.address, to.port);
      this.#buffer.set(bytes);
      this.#control.fill(0).set(addressBytes(to.localAddress), local);
      this.#control[0] = length;
      this.#control[8] = level;
      this.#control[12] = type;
      if (libc().sendmsg(this.#fd, this.#describe(bytes.length, length), heard ? MSG_CONFIRM : 0) >= 0) return;
      const code = errno();
      throw systemError(`send to ${to.address} port ${to.port}`, code);
    } catch (error) {
      report(this.#onError, error);
    }
  }

  close(): void {
    if (!this.#unwatch) return;
    this.#unwatch();
    this.#unwatch = undefined;
    libc().close(this.#fd);
  }

  #describe(dataLength: number, controlLength: number): BigUint64Array<ArrayBuffer> {
    this.#vector[1] = BigInt(dataLength);
    this.#message[1] = BigInt(this.#peer.bytes.length);
    this.#message[5] = BigInt(controlLength);
    return this.#message;
  }

  #drain(onPacket: (bytes: Uint8Array, from: Arrival) => void): void {
    for (let count = 0; count < BATCH && this.#unwatch; count++) {
      const length = libc().recvmsg(this.#fd, this.#describe(this.#buffer.length, this.#control.length), 0);
      if (length < 0) return;
      const local = formatAddress(this.#control, PKTINFO[this.#family].local, this.#family);
      const group = this.#family === 6 && this.#control[PKTINFO[6].local] === 0xff;
      const broadcast = this.#family === 6 ? group : local !== formatAddress(this.#control, IPV4_DESTINATION, 4);
      const { address, port } = this.#peer;
      try {
        onPacket(this.#buffer.slice(0, length), { address, port, localAddress: group ? "::" : local, broadcast });
      } catch (error) {
        report(this.#onError, error);
      }
    }
  }
}
