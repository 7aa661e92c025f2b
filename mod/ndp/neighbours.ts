import { formatIpv6 } from "../net/ipv6.ts";
import { type ErrorHandler, Icmp6Socket, type NetworkInterface } from "../socket/mod.ts";
import { decodeNeighbourAdvertisement, encodeNeighbourSolicitation, Icmp6, solicitedNodeGroup } from "./packets.ts";

const ANSWER_MS = 200;
const MAX_QUESTIONS = 2048;

interface Question {
  readonly answer: Promise<string | undefined>;
  settle(mac?: string): void;
}

/** Asks a link which MAC holds an IPv6 address. Opening it throws `PermissionDenied` without CAP_NET_RAW. */
export class NeighbourSocket {
  readonly #socket: Icmp6Socket;
  readonly #questions = new Map<bigint, Question>();

  constructor(readonly link: Pick<NetworkInterface, "name" | "mac">, onError: ErrorHandler) {
    this.#socket = new Icmp6Socket({ interface: link.name, types: [Icmp6.NeighbourAdvertisement] }, (bytes) => {
      const found = decodeNeighbourAdvertisement(bytes);
      if (found) this.#questions.get(found.target)?.settle(found.mac);
    }, onError);
  }

  /** Undefined when no neighbour answers in time. Throws when too many lookups are pending. */
  macOf(address: bigint): Promise<string | undefined> {
    const open = this.#questions.get(address);
    if (open) return open.answer;
    if (this.#questions.size >= MAX_QUESTIONS) {
      throw new Error("too many neighbour solicitations are waiting for an answer");
    }
    const { promise: answer, resolve } = Promise.withResolvers<string | undefined>();
    const settle = (mac?: string): void => {
      clearTimeout(timer);
      this.#questions.delete(address);
      resolve(mac);
    };
    const timer = setTimeout(settle, ANSWER_MS);
    this.#questions.set(address, { answer, settle });
    this.#socket.send(encodeNeighbourSolicitation(address, this.link.mac), formatIpv6(solicitedNodeGroup(address)));
    return answer;
  }

  get failure(): Error | undefined {
    return this.#socket.failure;
  }

  close(): void {
    for (const question of this.#questions.values()) question.settle();
    this.#socket.close();
  }
}
