import { TokenBucket } from "../collections/token_bucket.ts";
import type { Subnet6 } from "../net/ipv6.ts";
import { type ErrorHandler, Icmp6Socket, type NetworkInterface } from "../socket/mod.ts";
import { encodeRouterAdvertisement, Icmp6, isRouterSolicitation } from "./packets.ts";

const ALL_NODES = "ff02::1";
const ALL_ROUTERS = "ff02::2";
/**
 * Intervals from RFC 4861, section 10. The first few advertisements come sooner; multicast ones are `least` apart or
 * more.
 */
const EVERY_MS = { least: 3000, first: 16_000, later: 200_000 } as const;
const FIRST_FEW = 3;

/** Advertises a link's prefixes periodically and when solicited. Throws `PermissionDenied` without CAP_NET_RAW. */
export class Advertiser {
  readonly #socket: Icmp6Socket;
  readonly #packet: Uint8Array;
  readonly #direct = new TokenBucket(1000, 200);
  #timer: ReturnType<typeof setTimeout> | undefined;
  #sent = 0;
  #sentAt = 0;

  constructor(link: Pick<NetworkInterface, "name" | "mac">, prefixes: readonly Subnet6[], onError: ErrorHandler) {
    this.#packet = encodeRouterAdvertisement(prefixes, link.mac);
    const options = { interface: link.name, types: [Icmp6.RouterSolicitation], groups: [ALL_ROUTERS] };
    this.#socket = new Icmp6Socket(
      options,
      (bytes, from) => isRouterSolicitation(bytes) && this.#answer(from),
      onError,
    );
    this.#multicast();
  }

  get failure(): Error | undefined {
    return this.#socket.failure;
  }

  close(): void {
    clearTimeout(this.#timer);
    this.#socket.close();
  }

  /** An advertisement needs a link-local source, and for unicast the kernel picks one only if `from` is link-local. */
  #answer(from: string): void {
    if (from.startsWith("fe80:") && this.#direct.take()) this.#socket.send(this.#packet, from);
    else this.#schedule(this.#sentAt + EVERY_MS.least - performance.now());
  }

  #multicast(): void {
    this.#sentAt = performance.now();
    this.#socket.send(this.#packet, ALL_NODES);
    this.#schedule(++this.#sent < FIRST_FEW ? EVERY_MS.first : EVERY_MS.later * (1 + Math.random()));
  }

  #schedule(ms: number): void {
    clearTimeout(this.#timer);
    if (ms <= 0) this.#multicast();
    else this.#timer = setTimeout(() => this.#multicast(), ms);
  }
}
