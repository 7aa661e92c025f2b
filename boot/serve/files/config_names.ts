import { listOf } from "../../../infra/values.ts";
import { formatIpv4 } from "../../../mod/net/ipv4.ts";
import { parseMac } from "../../../mod/net/mac.ts";
import { parseUuid, swapUuid } from "../../../mod/net/uuid.ts";
import type { Client } from "../../decide/client.ts";
import { clientAt, recall, type RecallNeeds } from "../../state/recall.ts";

export interface ConfigName {
  readonly dialect: "grub" | "pxelinux";
  /** The part that names the machine: `01-` and a MAC, a UUID, or an address in hex. Empty for the default name. */
  readonly key: string;
}

/** A pattern for routing. It matches every path that {@link configName} recognises, and a few that it does not. */
export const CONFIG_PATHS = String.raw`.*(?:pxelinux\.cfg/|grub\.cfg).*`;

/** Recognises the names that GRUB, PXELINUX and U-Boot search for, in whatever folder. */
export function configName(segments: readonly string[]): ConfigName | undefined {
  const last = segments.at(-1) ?? "";
  if (segments.at(-2) === "pxelinux.cfg") return { dialect: "pxelinux", key: last === "default" ? "" : last };
  const grub = /^grub\.cfg(?:-(.+))?$/.exec(last);
  return grub ? { dialect: "grub", key: grub[1] ?? "" } : undefined;
}

/** The machine that such a name refers to. A shortened address refers to none, so the loader tries its next name. */
export function clientNamed(needs: RecallNeeds, { dialect, key }: ConfigName, requester: string): Client | undefined {
  const kind = dialect === "pxelinux" ? "bios" : "uefi";
  if (key === "") return clientAt(needs, requester, kind);
  if (/^[0-9A-F]{8}$/i.test(key)) return clientAt(needs, formatIpv4(parseInt(key, 16)), kind);
  const mac = key.startsWith("01-") && parseMac(key.slice(3));
  if (mac) return recall(needs, { mac }, kind);
  const uuid = parseUuid(key);
  const { current } = needs.fleets;
  // These loaders print a UUID in the byte order of the DHCP packet, so try the swapped form first.
  const host = uuid && (current.hostWith(swapUuid(uuid)) ?? current.hostWith(uuid))?.host;
  if (!host) return undefined;
  const sender = clientAt(needs, requester, kind);
  const isFromHost = sender && (sender.uuid === host.uuid || listOf(host.mac).includes(sender.mac));
  return recall(needs, { mac: isFromHost ? sender.mac : listOf(host.mac)[0] ?? "", uuid: host.uuid }, kind);
}
