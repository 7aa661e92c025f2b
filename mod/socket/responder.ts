import type { UdpOptions } from "./bind_udp.ts";
import { Watch } from "./epoll.ts";
import { errno, MSG_CONFIRM, systemError } from "./libc.ts";
import { listenOnInterface } from "./listen_on_interface.ts";
import { type Arrival, type ArrivalHandler, PacketInfo } from "./packet_info.ts";
import { BATCH, type ErrorHandler, MAX_DATAGRAM, report } from "./udp.ts";

/**
 * A `Deno.listenDatagram` socket on one interface that answers each packet from the address it was sent to.
 *
 * Deno's `receive` does not report that address, and the kernel forgets it once the packet has been read. So this waits
 * until a packet is queued, peeks at its destination, and only then calls `receive`. One socket for each address would
 * need no peek, but would miss addresses that the interface does not list, such as a service address on `lo`.
 */
export class UdpResponder {
  readonly port: number;
  /** As `UdpSocket.failure`. */
  failure: Error | undefined;
  readonly #connection: Deno.DatagramConn;
  readonly #fd: number;
  readonly #info: PacketInfo;
  readonly #onPacket: ArrivalHandler;
  readonly #onError: ErrorHandler;
  readonly #buffer = new Uint8Array(MAX_DATAGRAM);
  #watch: Watch | undefined;
  #isReceiving = false;

  /** Throws as `openUdp` does. `onPacket` may keep the bytes, and may throw. */
  constructor(options: UdpOptions, onPacket: ArrivalHandler, onError: ErrorHandler) {
    this.#onPacket = (bytes, from) => {
      try {
        onPacket(bytes, from);
      } catch (error) {
        report(onError, error);
      }
    };
    this.#onError = onError;
    this.#info = new PacketInfo(options.family ?? 4);
    const { connection, fd, port } = listenOnInterface(options, (fd) => this.#info.enable(fd));
    this.#connection = connection;
    this.#fd = fd;
    this.port = port;
    try {
      this.#watch = new Watch(fd, () => void this.#receiveQueued());
    } catch (error) {
      connection.close();
      throw error;
    }
  }

  /** As `UdpSocket.send`, from `to.localAddress`. */
  send(bytes: Uint8Array, to: Omit<Arrival, "broadcast">, heard = false): void {
    if (!this.#watch) return;
    try {
      if (this.#info.send(this.#fd, bytes, to, heard ? MSG_CONFIRM : 0) >= 0) return;
      const code = errno();
      throw systemError(`send to ${to.address} port ${to.port}`, code);
    } catch (error) {
      report(this.#onError, error);
    }
  }

  close(): void {
    if (!this.#watch) return;
    this.#watch.close();
    this.#watch = undefined;
    this.#connection.close();
  }

  async #receiveQueued(): Promise<void> {
    // A second reader could take the packet that the first has peeked at.
    if (this.#isReceiving) return;
    this.#isReceiving = true;
    try {
      const from = this.#info.peek(this.#fd);
      if (!from) return;
      const [packet] = await this.#connection.receive(this.#buffer);
      if (this.#watch) this.#onPacket(packet.slice(), from);
      // Deno's call costs a promise for each packet, so the rest of a burst is read directly.
      for (let count = 1; count < BATCH && this.#watch && this.#info.receive(this.#fd, this.#onPacket); count++);
    } catch (error) {
      this.#watch?.pause();
      if (this.#watch && !this.failure) report(this.#onError, this.failure = error as Error);
    } finally {
      this.#isReceiving = false;
    }
  }
}
