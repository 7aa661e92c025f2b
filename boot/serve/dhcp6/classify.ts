import { Buffer } from "node:buffer";
import { hash } from "node:crypto";
import type { FleetIndex } from "../../../infra/fleet_index.ts";
import type { ClientKind } from "../../../infra/types/mod.ts";
import { LruMap } from "../../../mod/collections/lru_map.ts";
import {
  decodeClasses,
  decodeCodes,
  Dhcp6FormatError,
  type Dhcp6Message,
  findOption6,
  Option6,
  readDuid,
  readLinkAddress,
} from "../../../mod/dhcp6/mod.ts";
import { formatIpv6 } from "../../../mod/net/ipv6.ts";
import { address6Bytes, isLinkLocal, macInAddress } from "../../../mod/net/ipv6_bytes.ts";
import { formatMac } from "../../../mod/net/mac.ts";
import { isPlaceholderUuid, swapUuid } from "../../../mod/net/uuid.ts";
import { type Client, kindOfArchCode } from "../../decide/client.ts";
import type { Leases } from "../../state/leases.ts";
import { UNKNOWN_MACHINES_KEPT } from "../../state/machines.ts";
import { recall, type RecallNeeds } from "../../state/recall.ts";
import type { Arrival6 } from "./exchange.ts";

const DUID_BYTES = { least: 3, most: 130 } as const;
const MAX_ID_BYTES = 20;

export type ClassifierNeeds = RecallNeeds & { readonly leases: Pick<Leases, "ipv6"> };

/**
 * Tells who sent a message. Firmware, loader and system each have a DUID of their own, so a machine is known by its MAC
 * where that can be learnt, then by its UUID, and only then by the DUID.
 */
export class Classifier {
  /** MACs from neighbour discovery, by interface, DUID and address. One lost answer must not change who a machine is. */
  readonly #learnt = new LruMap<string, string>(UNKNOWN_MACHINES_KEPT);
  /** Behind a relay, only a machine's first messages show its MAC. */
  readonly #macByUuid = new LruMap<string, string>(UNKNOWN_MACHINES_KEPT);

  constructor(readonly needs: ClassifierNeeds) {}

  async read(index: FleetIndex, request: Dhcp6Message, arrival: Arrival6): Promise<Client> {
    const duid = findOption6(request.options, Option6.ClientId);
    if (duid && (duid.length < DUID_BYTES.least || duid.length > DUID_BYTES.most)) {
      throw new Dhcp6FormatError(`a client identifier cannot have ${duid.length} bytes`);
    }
    const traits = readTraits(request);
    const told = duid ? readDuid(duid) : {};
    const peer = request.relays.at(-1)?.peer ?? arrival.address;
    const seen = await this.#macOnLink(request, arrival, peer, duid) ?? told.mac;
    const isShared = told.uuid !== undefined && [told.uuid, swapUuid(told.uuid)].some(isPlaceholderUuid);
    const uuid = told.uuid && !isShared ? this.#uuid(index, told.uuid, traits.kind, seen) : undefined;
    if (seen && uuid) this.#macByUuid.set(uuid, seen);
    const mac = seen ?? (uuid && (this.#macByUuid.get(uuid) ?? asMac(this.needs.leases.ipv6.clientByUuid.get(uuid))));
    if (mac) return { ...traits, mac, uuid: uuid ?? recall(this.needs, { mac }).uuid };
    if (uuid) return { ...traits, mac: "", uuid };
    const id = duid && !isShared ? duid : address6Bytes(peer);
    return { ...traits, mac: formatMac(id.length > MAX_ID_BYTES ? hash("sha1", id, "buffer") : id) };
  }

  /** The MAC of the card that sent it. The one in a DUID may be another card's, or come from a cloned disk. */
  async #macOnLink(
    { relays }: Dhcp6Message,
    { wire }: Arrival6,
    peer: bigint,
    duid: Uint8Array = new Uint8Array(),
  ): Promise<string | undefined> {
    const reported = findOption6(relays.at(-1)?.options ?? [], Option6.ClientLinkAddress);
    const mac = reported && readLinkAddress(reported) ||
      (isLinkLocal(peer) ? macInAddress(peer) : this.#macAt(peer));
    if (mac || relays.length > 0) return mac;
    const key = `${wire.name} ${Buffer.from(duid).toString("hex")} ${peer}`;
    const answer = this.#learnt.get(key) ?? await wire.macOf(peer);
    if (answer) this.#learnt.set(key, answer);
    return answer;
  }

  /** The MAC of the machine that has an address, by our lease or by its request to another server. */
  #macAt(address: bigint): string | undefined {
    const text = formatIpv6(address);
    return asMac(this.needs.leases.holder(text)?.client ?? this.needs.machines.at(text)?.id);
  }

  /** UEFI sends a UUID in SMBIOS's byte order and iPXE in the printed order, so try both. */
  #uuid(index: FleetIndex, sent: string, kind: ClientKind, mac: string | undefined): string | undefined {
    const isFirmware = kind === "uefi" || kind === "uefi-http";
    const orders = isFirmware ? [swapUuid(sent), sent] : [sent, swapUuid(sent)];
    const known = orders.find((uuid) => index.hostWith(uuid)) ??
      orders.find((uuid) => this.needs.leases.ipv6.clientByUuid.has(uuid));
    // A running system may have made its UUID up, and that must not replace the firmware's.
    return known ?? (kind !== "dhcp" || !mac ? orders[0] : undefined);
  }
}

/** A machine's ID is its UUID when its MAC is not known. */
function asMac(id: string | undefined): string | undefined {
  return id?.includes(":") ? id : undefined;
}

function readTraits({ options }: Dhcp6Message): Omit<Client, "mac" | "uuid"> {
  const classes = (code: number, from: number): string[] | undefined => {
    const bytes = findOption6(options, code);
    return bytes && decodeClasses(bytes.subarray(from, from + 255));
  };
  const vendorClass = classes(Option6.VendorClass, 4)?.[0];
  const userClasses = classes(Option6.UserClass, 0);
  const written = /^(?:PXE|HTTP)Client:Arch:(\d{5})/.exec(vendorClass ?? "");
  const archCode = decodeCodes(findOption6(options, Option6.Architecture) ?? new Uint8Array()).at(0) ??
    (written ? Number(written[1]) & 0xffff : undefined);
  return {
    kind: userClasses?.includes("iPXE") ? "ipxe" : kindOf(vendorClass, archCode),
    archCode,
    vendorClass,
    userClasses,
  };
}

function kindOf(vendorClass = "", archCode: number | undefined): ClientKind {
  if (vendorClass.startsWith("U-Boot")) return "uboot";
  if (vendorClass.startsWith("HTTPClient")) return "uefi-http";
  const isPxe = vendorClass.startsWith("PXEClient");
  if (archCode === undefined) return isPxe ? "uefi" : "dhcp";
  const kind = kindOfArchCode(archCode) ?? "uefi";
  return isPxe && kind === "uefi-http" ? "uefi" : kind;
}
