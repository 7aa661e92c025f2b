import { macBytes } from "../net/mac.ts";
import { decodeArpSender, encodeArpProbe, encodeIpv4Udp, type UdpEnds } from "./frames.ts";
import { listInterfaces } from "./interfaces.ts";
import { AF, check, errno, interfaceIndex, isPacket, libc, NONBLOCK_CLOEXEC, SOCK_DGRAM, systemError } from "./libc.ts";
import { Probes } from "./probes.ts";
import { type ErrorHandler, report } from "./udp.ts";

const ETHERTYPE = { IPV4: 0x0800, ARP: 0x0806 } as const;
const EVERYONE = "ff:ff:ff:ff:ff:ff";

/** A packet socket (AF_PACKET) on one Ethernet interface. Opening it throws `PermissionDenied` without CAP_NET_RAW. */
export class LinkSocket {
  readonly #fd: number;
  readonly #name: string;
  readonly #mac: string;
  readonly #onError: ErrorHandler;
  readonly #sockaddr = new Uint8Array(new ArrayBuffer(20));
  readonly #probes: Probes<string>;
  readonly #packet = new Uint8Array(new ArrayBuffer(28));
  #closed = false;

  /** Failures to send go to `onError`; no method throws. */
  constructor(interfaceName: string, onError: ErrorHandler = () => {}) {
    const index = interfaceIndex(interfaceName);
    this.#name = interfaceName;
    this.#onError = onError;
    this.#mac = listInterfaces().find((link) => link.index === index)?.mac ?? "";
    if (!this.#mac) throw new Deno.errors.NotSupported(`${interfaceName} is not an Ethernet interface`);
    this.#sockaddr[0] = AF.PACKET;
    new DataView(this.#sockaddr.buffer).setUint32(4, index, true);
    const doing = `open a packet socket on ${interfaceName}`;
    this.#fd = check(libc().socket(AF.PACKET, SOCK_DGRAM | NONBLOCK_CLOEXEC, 0), doing);
    this.#probes = new Probes(this.#fd, () => this.#readOne());
    if (libc().bind(this.#fd, this.#aim(ETHERTYPE.ARP, EVERYONE), this.#sockaddr.length) < 0) {
      const error = systemError(doing);
      libc().close(this.#fd);
      throw error;
    }
  }

  /** Reaches a machine that has no address yet, and so cannot answer the ARP request that the kernel would send. */
  sendUdp(ends: UdpEnds & { readonly mac: string }, bytes: Uint8Array): void {
    this.#send(ETHERTYPE.IPV4, ends.mac, () => encodeIpv4Udp(ends, bytes));
  }

  /** The MAC that holds `address`, or undefined if none answers in time. This machine's own addresses get no answer. */
  probe(address: string, timeoutMs: number): Promise<string | undefined> {
    if (this.#closed) return Promise.resolve(undefined);
    const answer = this.#probes.expect(address, timeoutMs);
    this.#send(ETHERTYPE.ARP, EVERYONE, () => encodeArpProbe(this.#mac, address));
    return answer;
  }

  get failure(): Error | undefined {
    return this.#probes.failure;
  }

  close(): void {
    if (!this.#closed) this.#probes.close();
    this.#closed = true;
  }

  #readOne(): boolean {
    const length = libc().recvfrom(this.#fd, this.#packet, BigInt(this.#packet.length), 0, null, null);
    if (!isPacket(length)) return false;
    const sender = length === this.#packet.length ? decodeArpSender(this.#packet) : undefined;
    if (sender) this.#probes.answer(sender.address, sender.mac);
    return true;
  }

  #aim(ethertype: number, mac: string): Uint8Array<ArrayBuffer> {
    this.#sockaddr[2] = ethertype >> 8;
    this.#sockaddr[3] = ethertype;
    this.#sockaddr[11] = 6;
    this.#sockaddr.set(macBytes(mac), 12);
    return this.#sockaddr;
  }

  #send(ethertype: number, mac: string, encode: () => Uint8Array<ArrayBuffer>): void {
    if (this.#closed) return;
    try {
      const packet = encode();
      const to = this.#aim(ethertype, mac);
      const send = (): boolean => libc().sendto(this.#fd, packet, BigInt(packet.length), 0, to, to.length) >= 0;
      // An interface that went down leaves one error on the socket, which fails the first send after it is back.
      if (send() || send()) return;
      const code = errno();
      throw systemError(`send to ${mac} on ${this.#name}`, code);
    } catch (error) {
      report(this.#onError, error);
    }
  }
}
