import { encodeEchoRequest, isEchoReply } from "./frames.ts";
import { AF, bindToDevice, check, errno, isPacket, libc, NONBLOCK_CLOEXEC, SOCK_DGRAM, systemError } from "./libc.ts";
import { Probes } from "./probes.ts";
import { Sockaddr } from "./sockaddr.ts";
import { type ErrorHandler, report } from "./udp.ts";

const SOCK_RAW = 3;
const ICMP = 1;

/**
 * ICMP echo through one interface, for addresses behind a router, where ARP does not reach. Opening it throws
 * `PermissionDenied` unless the process has CAP_NET_RAW or a group in `net.ipv4.ping_group_range`.
 */
export class Pinger {
  readonly #probes: Probes<true>;
  readonly #peer = new Sockaddr();
  readonly #packet = new Uint8Array(128);
  readonly #request = encodeEchoRequest(Deno.pid & 0xffff);
  readonly #name: string;
  readonly #onError: ErrorHandler;
  #closed = false;

  /** Failures to send go to `onError`; no method throws. */
  constructor(interfaceName: string, onError: ErrorHandler = () => {}) {
    const open = (type: number): number => libc().socket(AF.INET, type | NONBLOCK_CLOEXEC, ICMP);
    const unprivileged = open(SOCK_DGRAM);
    const fd = unprivileged >= 0 ? unprivileged : check(open(SOCK_RAW), `open an ICMP socket on ${interfaceName}`);
    try {
      bindToDevice(fd, interfaceName);
    } catch (error) {
      libc().close(fd);
      throw error;
    }
    this.#name = interfaceName;
    this.#onError = onError;
    this.#probes = new Probes(fd, () => this.#readOne());
  }

  /** Whether `address` answered in time. */
  async probe(address: string, timeoutMs: number): Promise<boolean> {
    if (this.#closed) return false;
    const answer = this.#probes.expect(address, timeoutMs);
    try {
      const to = this.#peer.set(address, 0).bytes;
      if (libc().sendto(this.#probes.fd, this.#request, BigInt(this.#request.length), 0, to, to.length) < 0) {
        const code = errno();
        throw systemError(`ping ${address} on ${this.#name}`, code);
      }
    } catch (error) {
      report(this.#onError, error);
    }
    return await answer ?? false;
  }

  get failure(): Error | undefined {
    return this.#probes.failure;
  }

  close(): void {
    if (!this.#closed) this.#probes.close();
    this.#closed = true;
  }

  #readOne(): boolean {
    const packet = this.#packet;
    const length = libc().recvfrom(
      this.#probes.fd,
      packet,
      BigInt(packet.length),
      0,
      this.#peer.bytes,
      this.#peer.room(),
    );
    if (!isPacket(length)) return false;
    if (length > 0 && isEchoReply(packet.subarray(0, length))) this.#probes.answer(this.#peer.address, true);
    return true;
  }
}
