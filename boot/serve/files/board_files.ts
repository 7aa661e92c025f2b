import { resolve } from "node:path";
import type { FleetIndex } from "../../../infra/fleet_index.ts";
import type { FileProfile } from "../../../infra/types/mod.ts";
import { LruMap } from "../../../mod/collections/lru_map.ts";
import { bytesContent, type Content } from "../../../mod/content/mod.ts";
import { loadTextFile } from "../../../mod/files/mod.ts";
import { MAX_IMAGE_BYTES } from "../../../mod/lz4/format.ts";
import { encodeScriptImage } from "../../../mod/uboot/mod.ts";
import { Refusal } from "../../decide/refusal.ts";
import type { BootFiles } from "../../media/boot_files.ts";
import { splitPath } from "../../media/root.ts";
import { inspect } from "../../media/thread.ts";
import { oneLine } from "../../render/escapes.ts";
import { CONTAINER_NAME } from "../../render/handoff.ts";
import { Scope } from "../../render/scope.ts";
import type { Visit } from "../../render/visit.ts";
import type { DecisionNeeds } from "./named_files.ts";
import type { Served } from "./request.ts";

type Container = NonNullable<FileProfile["container"]>;

const U_BOOT_SCRIPT = "boot.scr.uimg";
/** Without `fdt_addr_r`, U-Boot silently skips the profile's device tree. */
const U_BOOT_COMMANDS = "env exists fdt_addr_r || setenv fdt_addr_r ${fdt_addr}\npxe get && pxe boot\n";
const MAX_KEY_BYTES = 1 << 16;

/** A cache of built containers, keyed by their firmware, device tree and signing key. */
export type Containers = LruMap<string, Promise<Content>>;

/** The files that a board's ROM asks for by fixed names. Undefined when the path is none of those. */
export async function boardFile(
  { judge }: DecisionNeeds,
  visit: Visit,
  segments: readonly string[],
  built: Containers,
): Promise<Served | undefined> {
  const decision = await judge.decide(visit.index, visit.subject);
  if (decision.outcome !== "boot") return undefined;
  if (decision.boot.profile.type !== "file") return await uBootScript(visit, segments);
  const { boot } = decision;
  const { folder, container } = decision.boot.profile;
  if (container && segments.join("/") === CONTAINER_NAME) {
    const content = await containerOf(visit.index, visit.files, container, built);
    return {
      content,
      what: `the container of ${boot.name}`,
      milestone: boot.step ? "install-started" : "kernel-sent",
      profile: boot.name,
    };
  }
  if (!folder) return undefined;
  // A Raspberry Pi first looks in a folder named after its serial number, and then tries without that folder.
  const path = [
    ...splitPath(await new Scope(visit, boot).render(folder, oneLine)),
    ...segments.slice(isSerial(segments[0]) ? 1 : 0),
  ];
  try {
    return { content: await visit.files.requested(path, true), what: path.join("/"), profile: boot.name };
  } catch (error) {
    // The ROM asks for many optional files, so a missing one is routine.
    const isAbsent = error instanceof Refusal && error.status === 404;
    throw isAbsent ? new Refusal(404, `${path.join("/")}: ${error.message}`, true) : error;
  }
}

/** Some builds of U-Boot ask for a script and never search `pxelinux.cfg`. A script under `root` takes priority. */
async function uBootScript({ client, loader, files }: Visit, segments: readonly string[]): Promise<Served | undefined> {
  if (client.kind !== "uboot" || loader !== "pxelinux" || segments.join("/") !== U_BOOT_SCRIPT) return undefined;
  if (await files.requested(segments, true).catch(() => undefined)) return undefined;
  const content = bytesContent(encodeScriptImage(U_BOOT_COMMANDS));
  return { content, what: "a script that sends U-Boot on to its pxelinux.cfg" };
}

export function isSerial(segment: string | undefined): boolean {
  return /^[0-9a-f]{8}$/.test(segment ?? "");
}

/** A profile's container. With `cache`, it is built again only when one of its files or its key has changed. */
export async function containerOf(
  { compiled: { base } }: FleetIndex,
  files: BootFiles,
  container: Container,
  cache: Containers = new LruMap(1),
): Promise<Content> {
  const [firmware, dtb] = await Promise.all([files.declared(container.firmware), files.declared(container.dtb)]);
  if (firmware.size + dtb.size > MAX_IMAGE_BYTES) {
    throw new Error(`the firmware and device tree take more than the ${MAX_IMAGE_BYTES} bytes that the loader has`);
  }
  const pem = container.key && (await loadTextFile(resolve(base, container.key), MAX_KEY_BYTES)).text;
  return cache.obtain(
    `${firmware.tag} ${dtb.tag} ${pem}`,
    () => inspect("container", firmware, dtb, pem).then(bytesContent),
  );
}
