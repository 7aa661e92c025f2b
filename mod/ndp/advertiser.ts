import { TokenBucket } from "../collections/token_bucket.ts";
import type { Subnet6 } from "../net/ipv6.ts";
import { type ErrorHandler, Icmp6Socket, type NetworkInterface } from "../socket/mod.ts";
import { encodeRouterAdvertisement, Icmp6, isRouterSolicitation } from "./packets.ts";

const ALL_NODES = "ff02::1";
const ALL_ROUTERS = "ff02::2";
/** RFC 4861, section 10: the first few come sooner, and no two to everyone closer than `least`. */
const EVERY_MS = { least: 3000, first: 16_000, later: 200_000 } as const;
const FIRST_FEW = 3;

/** Advertises a link's prefixes, now and then and when asked. Throws `PermissionDenied` without CAP_NET_RAW. */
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
    this.#tellEveryone();
  }

  close(): void {
    clearTimeout(this.#timer);
    this.#socket.close();
  }

  /** Only to a link-local address does the kernel send from one, as an advertisement must be. */
  #answer(from: string): void {
    if (from.startsWith("fe80:") && this.#direct.take()) this.#socket.send(this.#packet, from);
    else this.#schedule(this.#sentAt + EVERY_MS.least - performance.now());
  }

  #tellEveryone(): void {
    this.#sentAt = performance.now();
    this.#socket.send(this.#packet, ALL_NODES);
    this.#schedule(++this.#sent < FIRST_FEW ? EVERY_MS.first : EVERY_MS.later * (1 + Math.random()));
  }

  #schedule(ms: number): void {
    clearTimeout(this.#timer);
    if (ms <= 0) this.#tellEveryone();
    else this.#timer = setTimeout(() => this.#tellEveryone(), ms);
  }
}
