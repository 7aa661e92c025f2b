import type { FleetIndex } from "../../../infra/fleet_index.ts";
import type { IndexedNetwork } from "../../../infra/network.ts";
import {
  BOOT_REQUEST,
  decodeDhcp,
  DhcpFormatError,
  type DhcpPacket,
  encodeDhcp,
  MessageType,
  Option,
} from "../../../mod/dhcp/mod.ts";
import type { Client } from "../../decide/client.ts";
import type { Level, Outcome, Who } from "../../state/events/event.ts";
import { recall, type RecallNeeds } from "../../state/recall.ts";
import type { BootNeeds } from "../dhcp_common/boot_step.ts";
import { describeFailure, type LeaseNeeds } from "../dhcp_common/lease_rules.ts";
import { answeringNetworks } from "../dhcp_common/request.ts";
import { UndeclaredQueue } from "../dhcp_common/undeclared_queue.ts";
import { readClient } from "./classify.ts";
import { Conversation } from "./conversation.ts";
import { type Arrival, networksFor, whyNoAddress4 } from "./exchange.ts";
import { Leasing } from "./leasing.ts";
import { replyLimit } from "./reply.ts";

const MAX_HOPS = 16;

export interface Answer {
  readonly reply: DhcpPacket;
  readonly bytes: Uint8Array;
  readonly request: DhcpPacket;
}

/** DHCPv4 and BOOTP without the sockets: bytes in, and bytes or a reason out. */
export class DhcpResponder {
  readonly leasing: Leasing;
  readonly #undeclared = new UndeclaredQueue("discover");

  constructor(readonly needs: BootNeeds & LeaseNeeds & RecallNeeds) {
    this.leasing = new Leasing(needs);
  }

  /** Never throws. */
  async answer(bytes: Uint8Array, arrival: Arrival): Promise<Answer | undefined> {
    const { fleets, events } = this.needs;
    const index = fleets.current;
    let who: Who = { address: arrival.address };
    const say = (outcome: Outcome<"dhcp">, level: Level, message: string): undefined => {
      events.emit({ kind: "dhcp", outcome, level, ...who, interface: arrival.wire.name, message });
    };
    try {
      const request = decodeDhcp(bytes);
      if (request.op !== BOOT_REQUEST) return say("ignored", "info", "ignored a packet that is not a request");
      const client = this.#withKnownUuid(readClient(request));
      const host = index.hostOf(client);
      who = { mac: client.mac, host: host?.name };
      if (request.hops > MAX_HOPS) {
        return say("ignored", "warn", `ignored a packet that has passed ${request.hops} relays`);
      }
      const found = whyNoAddress4(arrival.wire) ?? networksFor(index, request, arrival);
      if (typeof found === "string") return say("ignored", "warn", `ignored: ${found}`);
      if (!host && request.options.get(Option.MessageType)?.[0] === MessageType.Discover) {
        if (this.#undeclared.isFull) return say("ignored", "warn", this.#undeclared.refusal);
        await this.#undeclared.turn();
      }
      const reply = await this.converse(index, request, arrival, client, found).answer();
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
      return say("failed", "error", describeFailure(error));
    }
  }

  /** Takes over once the packet is decoded and its link is known. `explain` enters here too. */
  converse(
    index: FleetIndex,
    packet: DhcpPacket,
    { wire, isBootServer }: Pick<Arrival, "wire" | "isBootServer">,
    client: Client,
    onLink: readonly IndexedNetwork[],
  ): Conversation {
    const [host, networks] = [index.hostOf(client), answeringNetworks(onLink)];
    return new Conversation(this.needs, this.leasing, { packet, wire, isBootServer, index, client, host, networks });
  }

  /** A running system sends no UUID, so use the one that the same card's firmware sent. */
  #withKnownUuid(client: Client): Client {
    const uuid = client.uuid ?? recall(this.needs, client).uuid;
    return uuid === client.uuid ? client : { ...client, uuid };
  }
}
