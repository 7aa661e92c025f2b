import { StoreError } from "../../../infra/store/mod.ts";
import { Pacer } from "../../../mod/collections/pacer.ts";
import {
  BOOT_REQUEST,
  decodeDhcp,
  DhcpFormatError,
  type DhcpPacket,
  encodeDhcp,
  MessageType,
  Option,
} from "../../../mod/dhcp/mod.ts";
import { messageOf } from "../../../mod/text/printable.ts";
import type { Client } from "../../decide/client.ts";
import type { Core } from "../../state/core.ts";
import type { EventFields, Outcome } from "../../state/events/event.ts";
import { recall } from "../../state/recall.ts";
import { DHCP_LIMITS } from "./allocator.ts";
import { readClient } from "./classify.ts";
import { Conversation } from "./conversation.ts";
import { type Arrival, networksFor } from "./exchange.ts";
import { Leasing } from "./leasing.ts";
import { replyLimit } from "./reply.ts";

const MAX_HOPS = 16;
/** Far fewer than a socket reads in a turn, so that its buffer, which drops without choosing, does not fill. */
const DISCOVERS_PER_TURN = 8;
const CROWDED = `ignored a discover: ${DHCP_LIMITS.waitingDiscovers} from undeclared machines are waiting already`;

export interface Answer {
  readonly reply: DhcpPacket;
  readonly bytes: Uint8Array;
  readonly request: DhcpPacket;
}

/** DHCPv4 and BOOTP without the sockets: bytes in, and bytes or a reason out. */
export class DhcpResponder {
  readonly #leasing: Leasing;
  /** New work for strangers waits here, so that a crowd of them delays no declared host and no lease half made. */
  readonly #strangers = new Pacer(DISCOVERS_PER_TURN);

  constructor(readonly core: Core) {
    this.#leasing = new Leasing(core);
  }

  /** Never throws. */
  async answer(bytes: Uint8Array, arrival: Arrival): Promise<Answer | undefined> {
    const { core } = this;
    const index = core.fleets.current;
    let who: Pick<EventFields, "mac" | "host" | "address"> = { address: arrival.address };
    const say = (outcome: Outcome<"dhcp">, level: EventFields["level"], message: string): undefined => {
      core.events.emit({ kind: "dhcp", outcome, level, ...who, interface: arrival.wire.name, message });
    };
    try {
      const request = decodeDhcp(bytes);
      if (request.op !== BOOT_REQUEST) return say("ignored", "info", "ignored a packet that is not a request");
      const client = this.#withMemory(readClient(request));
      const host = index.hostOf(client);
      who = { mac: client.mac, host: host?.name };
      if (request.hops > MAX_HOPS) {
        return say("ignored", "warn", `ignored a packet that has passed ${request.hops} relays`);
      }
      if (arrival.wire.addresses.length === 0) {
        return say("ignored", "warn", `ignored: ${arrival.wire.name} has no IPv4 address to answer from`);
      }
      const found = networksFor(index, request, arrival);
      if (typeof found === "string") return say("ignored", "warn", `ignored: ${found}`);
      if (!host && request.options.get(Option.MessageType)?.[0] === MessageType.Discover) {
        if (this.#strangers.waiting >= DHCP_LIMITS.waitingDiscovers) return say("ignored", "warn", CROWDED);
        await this.#strangers.turn();
      }
      const leasing = found.filter(({ settings }) => settings.mode !== "proxy");
      const networks = leasing.length > 0 ? leasing : found;
      const applicant = { index, client, host, networks, wire: arrival.wire, relay: request.giaddr };
      const reply = await new Conversation(core, this.#leasing, request, arrival, applicant).answer();
      if (!reply) return undefined;
      const encoded = encodeDhcp(reply, replyLimit(request));
      if (encoded.dropped.length > 0) {
        say(
          "truncated",
          "warn",
          `options ${encoded.dropped.join(", ")} were left out: the client takes only ${replyLimit(request)} bytes`,
        );
      }
      return { reply, bytes: encoded.bytes, request };
    } catch (error) {
      if (error instanceof DhcpFormatError) {
        return say("ignored", "warn", `ignored a malformed packet: ${error.message}`);
      }
      const cause = error instanceof StoreError ? "no lease is granted that cannot be recorded" : "could not answer";
      return say("failed", "error", `${cause}: ${messageOf(error)}`);
    }
  }

  /** A running system sends no UUID, but it is the machine whose firmware did. */
  #withMemory(client: Client): Client {
    const uuid = client.uuid ?? recall(this.core, client).uuid;
    return uuid === client.uuid ? client : { ...client, uuid };
  }
}
