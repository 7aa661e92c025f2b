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
import { address6Bytes, isLinkLocal, macInAddress } from "../../../mod/net/ipv6_bytes.ts";
import { formatMac } from "../../../mod/net/mac.ts";
import { isPlaceholderUuid, swapUuid } from "../../../mod/net/uuid.ts";
import { type Client, kindOfArchCode } from "../../decide/client.ts";
import type { Core } from "../../state/core.ts";
import { UNKNOWN_MACHINES_KEPT } from "../../state/machines.ts";
import { recall } from "../../state/recall.ts";
import type { Arrival6 } from "./exchange.ts";
import type { Leasing6 } from "./leasing.ts";

const DUID_BYTES = { least: 3, most: 130 } as const;
const MAX_ID_BYTES = 20;

/**
 * Tells who sent a message. Firmware, loader and system each have a DUID of their own, so a machine is known by its MAC
 * where that can be learnt, then by its UUID, and only then by the DUID.
 */
export class Classifier {
  /** What the link said, by interface, DUID and address, so that one lost answer does not make a machine another. */
  readonly #learnt = new LruMap<string, string>(UNKNOWN_MACHINES_KEPT);
  /** Behind a relay, only a machine's first messages show its MAC. */
  readonly #macByUuid = new LruMap<string, string>(UNKNOWN_MACHINES_KEPT);

  constructor(readonly core: Core, readonly leasing: Leasing6) {}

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
    const mac = seen ?? (uuid && (this.#macByUuid.get(uuid) ?? this.leasing.macWith(uuid)));
    if (mac) return { ...traits, mac, uuid: uuid ?? recall(this.core, { mac }).uuid };
    if (uuid) return { ...traits, mac: "", uuid };
    const id = duid && !isShared ? duid : address6Bytes(peer);
    return { ...traits, mac: formatMac(id.length > MAX_ID_BYTES ? hash("sha1", id, "buffer") : id) };
  }

  /** The card that is asking. A DUID's MAC may be another card's, or that of the machine whose disk was copied. */
  async #macOnLink(
    { relays }: Dhcp6Message,
    { wire }: Arrival6,
    peer: bigint,
    duid: Uint8Array = new Uint8Array(),
  ): Promise<string | undefined> {
    const reported = findOption6(relays.at(-1)?.options ?? [], Option6.ClientLinkAddress);
    const mac = reported && readLinkAddress(reported) ||
      (isLinkLocal(peer) ? macInAddress(peer) : this.leasing.macAt(peer));
    if (mac || relays.length > 0) return mac;
    const key = `${wire.name} ${Buffer.from(duid).toString("hex")} ${peer}`;
    const answer = this.#learnt.get(key) ?? await wire.macOf(peer);
    if (answer) this.#learnt.set(key, answer);
    return answer;
  }

  /** UEFI sends the bytes as SMBIOS holds them, and iPXE as they are printed. */
  #uuid(index: FleetIndex, sent: string, kind: ClientKind, mac: string | undefined): string | undefined {
    const isFirmware = kind === "uefi" || kind === "uefi-http";
    const orders = isFirmware ? [swapUuid(sent), sent] : [sent, swapUuid(sent)];
    const known = orders.find((uuid) => index.hostWith(uuid)) ?? orders.find((uuid) => this.leasing.knows(uuid));
    // A running system may have made its UUID up, and that must not replace the firmware's.
    return known ?? (kind !== "dhcp" || !mac ? orders[0] : undefined);
  }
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
