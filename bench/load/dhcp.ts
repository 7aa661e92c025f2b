/** Simulated machines that take their reserved addresses through a relay. */
import { BOOT_REQUEST, decodeDhcp, type DhcpPacket, encodeDhcp, MessageType, Option } from "../../mod/dhcp/mod.ts";
import { formatIpv4, ipv4 } from "../../mod/net/ipv4.ts";
import { macBytes } from "../../mod/net/mac.ts";
import { plannedHost, SERVER } from "../plan.ts";

export const DHCP_PORT = 67;
export const RETRY_MS = 1000;
const ARCH_CODES = { PXEClient: 7, HTTPClient: 16 } as const;
const MAX_TRIES = 60;

/** One machine's exchange, from DISCOVER to ACK. It does no I/O. */
export class Exchange {
  /** The boot file, once the lease is granted. */
  file: string | undefined;
  #offer: DhcpPacket | undefined;

  constructor(
    readonly xid: number,
    readonly number: number,
    readonly relay: string,
    readonly vendor: keyof typeof ARCH_CODES = "PXEClient",
  ) {}

  get isOffered(): boolean {
    return this.#offer !== undefined;
  }

  /** The next packet to send or resend. */
  packet(): Uint8Array<ArrayBuffer> {
    const arch = ARCH_CODES[this.vendor];
    const options = new Map<number, Uint8Array>([
      [Option.MessageType, Uint8Array.of(this.#offer ? MessageType.Request : MessageType.Discover)],
      [Option.ParameterList, Uint8Array.of(Option.SubnetMask, Option.Routers, Option.VendorClass, Option.BootFileName)],
      [Option.VendorClass, new TextEncoder().encode(`${this.vendor}:Arch:${`${arch}`.padStart(5, "0")}:UNDI:003001`)],
      [Option.Architecture, Uint8Array.of(0, arch)],
    ]);
    if (this.#offer) {
      options.set(Option.ServerId, this.#offer.options.get(Option.ServerId)!);
      options.set(Option.RequestedAddress, Uint8Array.from(formatIpv4(this.#offer.yiaddr).split("."), Number));
    }
    const unset = { secs: 0, flags: 0, ciaddr: 0, yiaddr: 0, siaddr: 0, sname: "", file: "" };
    const sender = { xid: this.xid, chaddr: macBytes(plannedHost(this.number).mac), giaddr: ipv4(this.relay) };
    const { bytes } = encodeDhcp({ ...unset, ...sender, op: BOOT_REQUEST, htype: 1, hops: 1, options });
    return bytes as Uint8Array<ArrayBuffer>;
  }

  /** Returns whether the reply advanced the exchange. Throws on a wrong address. */
  take(reply: DhcpPacket): boolean {
    const { name, ip } = plannedHost(this.number);
    if (formatIpv4(reply.yiaddr) !== ip) throw new Error(`${name} was given ${formatIpv4(reply.yiaddr)}, not ${ip}`);
    const wanted = this.#offer ? MessageType.Ack : MessageType.Offer;
    if (this.file !== undefined || reply.options.get(Option.MessageType)?.[0] !== wanted) return false;
    if (!this.#offer) this.#offer = reply;
    else this.file = reply.file || new TextDecoder().decode(reply.options.get(Option.BootFileName)).replace(/\0$/, "");
    return true;
  }
}

/** Runs one exchange at a time. */
export class Relay implements Disposable {
  readonly #socket: Deno.DatagramConn;
  #next: Promise<[Uint8Array, Deno.Addr]> | undefined;
  #xid = 1 << 30;
  /** The longest wait for an offer so far, in milliseconds. */
  slowestOffer = 0;

  constructor(readonly address: string) {
    this.#socket = Deno.listenDatagram({ transport: "udp", hostname: address, port: DHCP_PORT });
  }

  /** Returns the host's boot file. */
  async lease(number: number, vendor?: keyof typeof ARCH_CODES): Promise<string> {
    const exchange = new Exchange(this.#xid++, number, this.address, vendor);
    const started = performance.now();
    for (let tries = 0; exchange.file === undefined; tries++) {
      if (tries === MAX_TRIES) throw new Error(`${plannedHost(number).name} got no lease`);
      const { isOffered } = exchange;
      await this.#socket.send(exchange.packet(), { transport: "udp", hostname: SERVER, port: DHCP_PORT });
      for (let reply; (reply = await this.#receive());) if (reply.xid === exchange.xid && exchange.take(reply)) break;
      if (!isOffered) this.slowestOffer = Math.max(this.slowestOffer, performance.now() - started);
    }
    return exchange.file;
  }

  async #receive(): Promise<DhcpPacket | undefined> {
    const late = Promise.withResolvers<undefined>();
    const timer = setTimeout(() => late.resolve(undefined), RETRY_MS);
    const received = await Promise.race([this.#next ??= this.#socket.receive(), late.promise]);
    clearTimeout(timer);
    if (received) this.#next = undefined;
    return received && decodeDhcp(received[0]);
  }

  [Symbol.dispose](): void {
    this.#socket.close();
  }
}
