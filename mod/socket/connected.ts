import { bindUdp, createUdp, type UdpOptions } from "./bind_udp.ts";
import { check, ERRNO, errno, LEVEL, libc, MSG_CONFIRM, setOption, systemError } from "./libc.ts";
import { Sockaddr } from "./sockaddr.ts";

const UDP_SEGMENT = 103;
const MAX_SEGMENTS = 64;
const MAX_BATCH_BYTES = 65_000;
// EIO, EINVAL, EMSGSIZE and EOPNOTSUPP: the device or the path cannot take a batch.
const BATCH_REFUSED = [5, 22, 90, 95];

/** A non-blocking UDP socket connected to one peer, for a thread that runs its own epoll loop. */
export class ConnectedUdp {
  readonly fd: number;
  /** The peer has answered with ICMP "port unreachable". */
  refused = false;
  readonly #c = libc();
  #segment = 0;
  #batches = true;
  #errno = 0;

  constructor(local: UdpOptions, address: string, port: number) {
    this.fd = createUdp(local.family);
    try {
      bindUdp(this.fd, local);
      const peer = new Sockaddr().set(address, port).bytes;
      check(this.#c.connect(this.fd, peer, peer.length), `reach ${address}`);
    } catch (error) {
      this.close();
      throw error;
    }
  }

  /** Why the latest send failed, if it did. `send` does not throw, since a failed send is just a lost packet. */
  get sendError(): Error | undefined {
    return this.#errno ? systemError("send", this.#errno) : undefined;
  }

  /** The length of the next packet, or -1 when there is none. */
  receive(into: Uint8Array<ArrayBuffer>): number {
    const length = this.#c.recvfrom(this.fd, into, BigInt(into.length), 0, null, null);
    if (length < 0 && errno() === ERRNO.CONNREFUSED) this.refused = true;
    return length;
  }

  /** Sends packets of `size` bytes, stored back to back; the last may be shorter. `heard` is as in `UdpSocket.send`. */
  send(packets: Uint8Array, size: number, heard: boolean): void {
    if (packets.length <= size && (packets.length <= this.#segment || !this.#segment)) {
      return this.#write(packets, heard);
    }
    if (this.#batches && this.#segment !== size) this.#setSegment(size);
    for (let at = 0; at < packets.length;) {
      const count = this.#batches ? Math.max(1, Math.min(MAX_SEGMENTS, Math.floor(MAX_BATCH_BYTES / size))) : 1;
      const whole = at === 0 && packets.length <= count * size;
      this.#write(whole ? packets : packets.subarray(at, at + count * size), heard);
      if (this.#batches && BATCH_REFUSED.includes(this.#errno)) this.#setSegment(0);
      else at += count * size;
    }
  }

  close(): void {
    this.#c.close(this.fd);
  }

  /** With UDP_SEGMENT one call, and one trip through the network stack, carries a whole batch. */
  #setSegment(size: number): void {
    this.#batches = setOption(this.fd, LEVEL.UDP, UDP_SEGMENT, size) === 0 && size > 0;
    this.#segment = this.#batches ? size : 0;
  }

  #write(bytes: Uint8Array, heard: boolean): void {
    const flags = heard ? MSG_CONFIRM : 0;
    const sent = this.#c.sendto(this.fd, bytes as Uint8Array<ArrayBuffer>, BigInt(bytes.length), flags, null, 0);
    this.#errno = sent < 0 ? errno() : 0;
    if (this.#errno === ERRNO.CONNREFUSED) this.refused = true;
  }
}
