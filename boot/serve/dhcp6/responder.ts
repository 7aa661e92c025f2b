import type { FleetIndex } from "../../../infra/fleet_index.ts";
import type { IndexedNetwork } from "../../../infra/network.ts";
import {
  decodeDhcp6,
  Dhcp6FormatError,
  type Dhcp6Message,
  encodeDhcp6,
  findOption6,
  Message6,
  Option6,
} from "../../../mod/dhcp6/mod.ts";
import { formatIpv6 } from "../../../mod/net/ipv6.ts";
import { type Client, machineId } from "../../decide/client.ts";
import type { Level, Outcome, Who } from "../../state/events/event.ts";
import type { BootNeeds } from "../dhcp_common/boot_step.ts";
import { describeFailure, type LeaseNeeds } from "../dhcp_common/lease_rules.ts";
import { answeringNetworks } from "../dhcp_common/request.ts";
import { UndeclaredQueue } from "../dhcp_common/undeclared_queue.ts";
import { Classifier, type ClassifierNeeds } from "./classify.ts";
import { associationsOf, Conversation6, type Reply6 } from "./conversation.ts";
import { type Arrival6, networksFor, whyNoAddress6 } from "./exchange.ts";
import { Leasing6 } from "./leasing.ts";

/** What clients send, and whether each must name a server (RFC 8415, section 16). */
const NAMES_SERVER: ReadonlyMap<number, boolean | "may"> = new Map<number, boolean | "may">([
  [Message6.Solicit, false],
  [Message6.Request, true],
  [Message6.Confirm, false],
  [Message6.Renew, true],
  [Message6.Rebind, false],
  [Message6.Release, true],
  [Message6.Decline, true],
  [Message6.InformationRequest, "may"],
]);

/** Relay options that the reply must echo, so that the relay can deliver it to the client. */
const ECHOED: readonly number[] = [Option6.InterfaceId, Option6.RelaySourcePort];

export interface Answer6 {
  readonly reply: Dhcp6Message;
  readonly bytes: Uint8Array;
}

/** DHCPv6 without the sockets: bytes in, and bytes or a reason out. */
export class Dhcp6Responder {
  readonly #leasing: Leasing6;
  readonly #classifier: Classifier;
  readonly #undeclared = new UndeclaredQueue("solicit");

  constructor(readonly needs: BootNeeds & LeaseNeeds & ClassifierNeeds, maxLeases?: number) {
    this.#leasing = new Leasing6(needs, maxLeases);
    this.#classifier = new Classifier(needs);
  }

  /** Never throws. */
  async answer(bytes: Uint8Array, arrival: Arrival6): Promise<Answer6 | undefined> {
    const { fleets, events } = this.needs;
    const { wire } = arrival;
    const index = fleets.current;
    let who: Who = { address: formatIpv6(arrival.address) };
    const say = (outcome: Outcome<"dhcp6">, level: Level, message: string): undefined => {
      events.emit({ kind: "dhcp6", outcome, level, ...who, interface: wire.name, message });
    };
    try {
      const request = decodeDhcp6(bytes);
      if (!NAMES_SERVER.has(request.type)) {
        return say("ignored", "info", `ignored message type ${request.type}, which is not one that a client sends`);
      }
      assertIdentifiers(request);
      const found = whyNoAddress6(wire) ?? networksFor(index, request, arrival);
      if (typeof found === "string") return say("ignored", "warn", `ignored: ${found}`);
      const client = await this.#classifier.read(index, request, arrival);
      const host = index.hostOf(client);
      who = { mac: machineId(client), host: host?.name };
      if (!host && request.type === Message6.Solicit) {
        if (this.#undeclared.isFull) return say("ignored", "warn", this.#undeclared.refusal);
        await this.#undeclared.turn();
      }
      const parts = await this.converse(index, request, arrival, client, found).answer();
      const reply = parts && addressed(parts, request, wire.duid);
      return reply && { reply, bytes: encodeDhcp6(reply) };
    } catch (error) {
      if (error instanceof Dhcp6FormatError) {
        return say("ignored", "warn", `ignored a malformed message: ${error.message}`);
      }
      return say("failed", "error", describeFailure(error));
    }
  }

  /** Takes over once the message is decoded and its link is known. `explain` enters here too. */
  converse(
    index: FleetIndex,
    packet: Dhcp6Message,
    { wire, isBootServer, address: from }: Arrival6,
    client: Client,
    onLink: readonly IndexedNetwork[],
  ): Conversation6 {
    const [host, networks] = [index.hostOf(client), answeringNetworks(onLink)];
    const wishes = associationsOf(packet).flatMap(({ addresses }) => addresses.map(({ address }) => address));
    const request = { packet, wire, isBootServer, from, index, client, host, networks, wishes };
    return new Conversation6(this.needs, this.#leasing, request);
  }
}

function assertIdentifiers({ type, options }: Dhcp6Message): void {
  const must = NAMES_SERVER.get(type);
  if (must === "may") return;
  if (!findOption6(options, Option6.ClientId)) throw new Dhcp6FormatError("it has no client identifier");
  if (must !== (findOption6(options, Option6.ServerId) !== undefined)) {
    throw new Dhcp6FormatError(`message type ${type} must ${must ? "" : "not "}name a server`);
  }
}

/** The identifiers go last: UEFI reads the boot URL as a C string, and the next option's first byte is its NUL. */
function addressed({ type, options }: Reply6, request: Dhcp6Message, duid: Uint8Array): Dhcp6Message {
  const clientId = request.options.filter(([code]) => code === Option6.ClientId).slice(0, 1);
  return {
    type,
    xid: request.xid,
    options: [...options, ...clientId, [Option6.ServerId, duid]],
    relays: request.relays.map((relay) => ({
      ...relay,
      options: relay.options.filter(([code]) => ECHOED.includes(code)),
    })),
  };
}
