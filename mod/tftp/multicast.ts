/** RFC 2090: clients of one file share one stream. One of them, the master, acknowledges; then the next fills its gaps. */

import { formatIpv4, isMulticast, parseSubnet, type Subnet } from "../net/ipv4.ts";
import { openUdp, type UdpSocket } from "../socket/mod.ts";
import { messageOf, printable } from "../text/printable.ts";
import { Alarm } from "./alarm.ts";
import { backgroundSource } from "./background_source.ts";
import { Blocks } from "./blocks.ts";
import { decodePacket, encodeError, encodePacket, HEADER, numberOf, OPCODE, opcodeOf, TFTP_ERROR } from "./codec.ts";
import { type Download, type OnEnd, peerKey, type Running, type Stage } from "./engine.ts";
import { describeError, type Ending } from "./session.ts";

export interface MulticastOptions {
  /** One address for each file being sent, such as `239.255.0.0/24`. When all are taken, clients get unicast. */
  readonly groups: string;
  /** Default 1758. */
  readonly port?: number;
}

interface Member {
  readonly download: Download;
  readonly onEnd: OnEnd;
  sent: number;
  acknowledged: boolean;
}

// Block numbers must not wrap around, because a client that joins late could not tell how often they had.
const MAX_BLOCKS = 0xffff;
const QUICK_MS = 50;
/** All clients wait while the master is silent, so it gets fewer tries than a unicast client. */
const MASTER_TRIES = 4;

export class MulticastEngine {
  readonly #range: Subnet;
  readonly #port: number;
  readonly #streams = new Map<string, Stream>();

  constructor({ groups, port = 1758 }: MulticastOptions, readonly onError: (error: Error) => void) {
    const range = parseSubnet(groups.includes("/") ? groups : `${groups}/32`);
    if (!range || !isMulticast(range)) {
      throw new RangeError(`${JSON.stringify(groups)} is not a multicast range such as 239.255.0.0/24`);
    }
    if (!Number.isInteger(port) || port < 1 || port > 0xffff) throw new RangeError(`${port} is not a port`);
    this.#range = range;
    this.#port = port;
  }

  /** Undefined when this download has to go by unicast. */
  join(download: Download, onEnd: OnEnd): Running | undefined {
    const { content, terms, route } = download;
    if (terms.netascii || content.size >= MAX_BLOCKS * terms.blockSize) return undefined;
    const key = `${content.tag} ${terms.blockSize} ${route.localAddress}`;
    let stream = this.#streams.get(key);
    if (!stream) {
      const group = this.#freeGroup();
      if (!group) return undefined;
      stream = new Stream(download, group, this.#port, this.onError, () => this.#streams.delete(key));
      this.#streams.set(key, stream);
    }
    return stream.join({ download, onEnd, sent: 0, acknowledged: false });
  }

  #freeGroup(): string | undefined {
    const taken = new Set([...this.#streams.values()].map((stream) => stream.group));
    for (let group = this.#range.base; group <= this.#range.broadcast; group++) {
      if (!taken.has(formatIpv4(group))) return formatIpv4(group);
    }
  }
}

class Stream {
  readonly #members = new Map<string, Member>();
  readonly #blocks: Blocks;
  readonly #socket: UdpSocket;
  readonly #alarm = new Alarm(() => this.#onSilence());
  #master: Member | undefined;
  /** The master has every block up to this one; -1 until its first ACK. */
  #acked = -1;
  #waitMs = 0;
  #tries = 0;

  constructor(
    { content, terms, route }: Download,
    readonly group: string,
    readonly port: number,
    onError: (error: Error) => void,
    readonly onEmpty: () => void,
  ) {
    const source = backgroundSource(content, () => this.#master && this.#acked >= 0 && this.#prompt(this.#master));
    this.#blocks = new Blocks(source, terms.blockSize, false);
    try {
      const local = { interface: route.interface, address: route.localAddress, port: 0 };
      this.#socket = openUdp(
        local,
        (bytes, address, port) => this.#onPacket(bytes, peerKey({ address, port })),
        onError,
      );
    } catch (error) {
      this.#blocks.close();
      throw error;
    }
  }

  join(member: Member): Running {
    this.#members.set(peerKey(member.download.route), member);
    if (this.#master) this.#greet(member);
    else this.#promote();
    return {
      get sent(): number {
        return member.sent;
      },
      get stage(): Stage {
        return member.acknowledged ? "moving" : "waiting";
      },
      repeat: () => {
        if (member.acknowledged || !this.#has(member)) return Promise.resolve(false);
        this.#greet(member);
        return Promise.resolve(true);
      },
      cancel: (ending, message) => this.#leave(member, ending, message),
      evict: (ending) => this.#leave(member, ending),
    };
  }

  #has(member: Member): boolean {
    return this.#members.get(peerKey(member.download.route)) === member;
  }

  #onPacket(bytes: Uint8Array, key: string): void {
    const member = this.#members.get(key);
    if (!member || bytes.length < HEADER) return;
    const { content, terms } = member.download;
    if (opcodeOf(bytes) === OPCODE.error) {
      return this.#leave(member, { outcome: "aborted", reason: `aborted by the client with ${describeError(bytes)}` });
    }
    if (opcodeOf(bytes) !== OPCODE.ack) return;
    const block = numberOf(bytes);
    if (block === this.#blocks.last) {
      member.sent = content.size;
      return this.#leave(member, { outcome: "done", reason: "sent by multicast" });
    }
    if (member !== this.#master || block <= this.#acked || block > this.#blocks.last) return;
    member.acknowledged = true;
    member.sent = block * terms.blockSize;
    this.#acked = block;
    this.#tries = 0;
    this.#waitMs = QUICK_MS;
    this.#prompt(member);
  }

  /** Makes the longest-waiting member the master. It lacks the fewest blocks, and all later members lack those too. */
  #promote(): void {
    this.#master = this.#members.values().next().value;
    if (!this.#master) {
      this.#alarm.clear();
      this.#socket.close();
      this.#blocks.close();
      return this.onEmpty();
    }
    this.#acked = -1;
    this.#tries = 0;
    this.#waitMs = Infinity;
    this.#prompt(this.#master);
  }

  #prompt(master: Member): void {
    this.#alarm.set(performance.now() + Math.min(this.#waitMs, this.#timeoutMs(master)));
    if (this.#acked < 0) return this.#greet(master);
    try {
      const packet = this.#blocks.packets(this.#acked + 1, 1);
      if (packet) this.#socket.send(packet, this.group, this.port);
    } catch (error) {
      const ending = { outcome: "failed", reason: printable(messageOf(error)) } as const;
      // Remove the master last, so that no other member is promoted in between.
      for (const member of [...this.#members.values()].reverse()) {
        this.#leave(member, ending, "the file changed or cannot be read");
      }
    }
  }

  #timeoutMs(master: Member): number {
    return Math.min(master.download.terms.timeoutMs, 1000);
  }

  #onSilence(): void {
    const master = this.#master!;
    if (this.#waitMs >= this.#timeoutMs(master) && ++this.#tries >= MASTER_TRIES) {
      return this.#leave(master, {
        outcome: "timeout",
        reason: "timed out: the client sent no ACK while it was the multicast master",
      });
    }
    // atftp ignores a repeated block, but always answers an OACK that makes it the master.
    if (this.#acked >= 0) this.#greet(master);
    this.#waitMs *= 2;
    this.#prompt(master);
  }

  #greet(member: Member): void {
    const { terms: { oack }, route } = member.download;
    const agreed = oack && decodePacket(oack);
    const options = new Map(agreed?.type === "oack" ? agreed.options : []);
    options.set("multicast", `${this.group},${this.port},${member === this.#master ? 1 : 0}`);
    this.#socket.send(encodePacket({ type: "oack", options }), route.address, route.port);
  }

  #leave(member: Member, ending: Ending, message?: string): void {
    if (!this.#has(member)) return;
    const { route } = member.download;
    if (message) this.#socket.send(encodeError(TFTP_ERROR.other, message), route.address, route.port);
    this.#members.delete(peerKey(route));
    queueMicrotask(() => member.onEnd(ending));
    if (member === this.#master) this.#promote();
  }
}
