import { listOf } from "../../../infra/values.ts";
import { formatIpv4 } from "../../../mod/net/ipv4.ts";
import { parseMac } from "../../../mod/net/mac.ts";
import { parseUuid, swapUuid } from "../../../mod/net/uuid.ts";
import type { Client } from "../../decide/client.ts";
import type { Core } from "../../state/core.ts";
import { clientAt, recall } from "../../state/recall.ts";

export interface ConfigName {
  readonly dialect: "grub" | "pxelinux";
  /** What picks the machine: `01-` and a MAC, a UUID, an address in hex, or nothing for the name that all fall back to. */
  readonly key: string;
}

/** Recognises the names that GRUB, PXELINUX and U-Boot search for, in whatever folder. */
export function configName(segments: readonly string[]): ConfigName | undefined {
  const last = segments.at(-1) ?? "";
  if (segments.at(-2) === "pxelinux.cfg") return { dialect: "pxelinux", key: last === "default" ? "" : last };
  const grub = /^grub\.cfg(?:-(.+))?$/.exec(last);
  return grub ? { dialect: "grub", key: grub[1] ?? "" } : undefined;
}

/** The machine that such a name is about. Shortened addresses name none, so that the search goes on. */
export function clientNamed(core: Core, { dialect, key }: ConfigName, requester: string): Client | undefined {
  const kind = dialect === "pxelinux" ? "bios" : "uefi";
  if (key === "") return clientAt(core, requester, kind);
  if (/^[0-9A-F]{8}$/i.test(key)) return clientAt(core, formatIpv4(parseInt(key, 16)), kind);
  const mac = key.startsWith("01-") && parseMac(key.slice(3));
  if (mac) return recall(core, { mac }, kind);
  const uuid = parseUuid(key);
  // These loaders print the bytes in the order that they have on the wire.
  const host = uuid && (core.fleets.current.hostWith(swapUuid(uuid)) ?? core.fleets.current.hostWith(uuid))?.host;
  if (!host) return undefined;
  const asker = clientAt(core, requester, kind);
  const isTheirs = asker && (asker.uuid === host.uuid || listOf(host.mac).includes(asker.mac));
  return recall(core, { mac: isTheirs ? asker.mac : listOf(host.mac)[0] ?? "", uuid: host.uuid }, kind);
}
