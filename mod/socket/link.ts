import { macBytes } from "../net/mac.ts";
import { watchReadable } from "./epoll.ts";
import { decodeArpSender, encodeArpProbe, encodeIpv4Udp, type UdpEnds } from "./frames.ts";
import { listInterfaces } from "./interfaces.ts";
import { AF, check, errno, interfaceIndex, libc, NONBLOCK_CLOEXEC, setBufferSize, SO } from "./libc.ts";
import { SOCK_DGRAM, systemError } from "./libc.ts";
import { type ErrorHandler, report } from "./udp.ts";

type Settle = (mac: string | undefined) => void;

const ETHERTYPE = { IPV4: 0x0800, ARP: 0x0806 } as const;
const EVERYONE = "ff:ff:ff:ff:ff:ff";
const BUFFER_BYTES = 4 << 20;
const READ_BATCH = 1024;

/** Speaks below IP on one Ethernet interface. Opening it throws `PermissionDenied` without CAP_NET_RAW. */
export class LinkSocket {
  readonly #fd: number;
  readonly #name: string;
  readonly #mac: string;
  readonly #onError: ErrorHandler;
  readonly #sockaddr = new Uint8Array(new ArrayBuffer(20));
  readonly #probes = new Map<string, Set<Settle>>();
  #unwatch: (() => void) | undefined;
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
    setBufferSize(this.#fd, SO.SNDBUF, BUFFER_BYTES);
    setBufferSize(this.#fd, SO.RCVBUF, 0);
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

  /** The MAC that holds `address`, or undefined when none has said so in time. This machine never answers itself. */
  probe(address: string, timeoutMs: number): Promise<string | undefined> {
    if (this.#closed) return Promise.resolve(undefined);
    return new Promise((resolve) => {
      if (!this.#unwatch) this.#listen();
      const waiting = this.#probes.get(address) ?? new Set();
      const settle: Settle = (mac) => {
        clearTimeout(timer);
        waiting.delete(settle);
        if (waiting.size === 0) this.#probes.delete(address);
        if (this.#probes.size === 0) this.#rest();
        resolve(mac);
      };
      const timer = setTimeout(() => {
        // After a busy spell the answer may be waiting unread.
        this.#read();
        if (waiting.has(settle)) settle(undefined);
      }, timeoutMs);
      this.#probes.set(address, waiting.add(settle));
      this.#send(ETHERTYPE.ARP, EVERYONE, () => encodeArpProbe(this.#mac, address));
    });
  }

  close(): void {
    if (this.#closed) return;
    for (const waiting of this.#probes.values()) for (const settle of waiting) settle(undefined);
    this.#closed = true;
    libc().close(this.#fd);
  }

  #listen(): void {
    // What was queued while nobody asked is stale.
    this.#read();
    setBufferSize(this.#fd, SO.RCVBUF, BUFFER_BYTES);
    this.#unwatch = watchReadable(this.#fd, () => this.#read());
  }

  /** With the smallest queue and no reader, the network's ARP traffic costs this process nothing. */
  #rest(): void {
    this.#unwatch?.();
    this.#unwatch = undefined;
    setBufferSize(this.#fd, SO.RCVBUF, 0);
  }

  #read(): void {
    const packet = new Uint8Array(28);
    for (let count = 0; count < READ_BATCH; count++) {
      const length = libc().recvfrom(this.#fd, packet, 28n, 0, null, null);
      if (length < 0) return;
      const sender = length === packet.length ? decodeArpSender(packet) : undefined;
      if (sender) this.#probes.get(sender.address)?.forEach((settle) => settle(sender.mac));
    }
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
