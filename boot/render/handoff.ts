import { isUrl } from "../../infra/compiled.ts";
import type { BootFile, FileProfile } from "../../infra/types/mod.ts";
import { forPlatform } from "../../infra/values.ts";
import { platformObstacle } from "../decide/ability.ts";
import { hasFeature, IpxeFeature, platformOf } from "../decide/client.ts";
import type { Boot } from "../decide/decide.ts";
import { Refusal } from "../decide/refusal.ts";
import type { LoaderRole } from "../media/catalog.ts";
import { oneLine } from "./escapes.ts";
import { whyNot } from "./loaders/config.ts";
import { efiSuffix } from "./loaders/grub.ts";
import { IPXE_SCRIPT } from "./loaders/ipxe.ts";
import { baseName } from "./parts.ts";
import { Scope } from "./scope.ts";
import type { Transport, Visit } from "./visit.ts";

/** The first file that a client is told to fetch. */
export interface Handoff {
  /** A TFTP path, a URL, or empty when the client knows what to ask for. */
  readonly file: string;
  /** Another server that has it. */
  readonly server?: string;
  /** A description for events and `explain`. */
  readonly what: string;
  /** Set when the machine asks for nothing under a ticket afterwards, so the DHCP reply must count as the start. */
  readonly isFinal?: boolean;
  /** Set when the file is iPXE, which makes a DHCP request of its own. */
  readonly isIpxe?: boolean;
}

export const UKI_NAME = "uki.efi";
export const CONTAINER_NAME = "boot.img";
/** This file never exists. Firmware that fails to fetch it boots its disk at once; with no name it would time out. */
export const LOCAL_NAME = "local.efi";

/**
 * Chooses the first file by what the client can run and fetch. Throws a `Refusal` that says why when there is none.
 * `isPinned` fixes the profile for the rest of the boot, rather than deciding again when the loader asks.
 */
export async function handoff(visit: Visit, boot: Boot, isPinned = false): Promise<Handoff> {
  const { client, loader } = visit;
  const { profile } = boot;
  if (profile.type === "file") return fileHandoff(visit, boot, profile);
  if (!platformOf(client)) refuse(`Bootloom has no loader for architecture ${client.archCode}; give it a file profile`);
  if (["bootp", "netboot", "raspberry-pi"].includes(client.kind)) {
    refuse(`profile ${boot.name} needs a loader, and a ${client.kind} client can run none; give it a file profile`);
  }
  const own = (name: string, what: string): Handoff => ({
    file: place(visit, `${visit.folder(isPinned ? boot : undefined)}/${name}`),
    what,
  });
  if (profile.type === "iso" && client.kind === "uefi-http" && loader !== "uki" && !visit.subject.settings.imgverify) {
    assertRuns(boot, platformObstacle(profile, visit.platform));
    return own("disk.iso", "the ISO");
  }
  const isUefi = visit.platform.firmware === "uefi";
  if (
    profile.type === "local" && (loader === "uki" || loader === "grub" || loader === "pxelinux" && isUefi) &&
    client.kind !== "uboot"
  ) {
    return own(LOCAL_NAME, "a name that sends it on to its disk");
  }
  const obstacle = whyNot(visit, boot);
  if (obstacle) refuse(obstacle);
  const needs = (role: LoaderRole): Promise<BootFile> => visit.files.locateLoader(role, visit.platform);

  if (loader === "uki") {
    if (!isUefi || client.kind === "uboot") {
      refuse(`its loader is uki, and a signed image needs UEFI; this is a ${client.kind} client`);
    }
    await needs("stub");
    if (!visit.subject.settings.shim) return own(UKI_NAME, "its signed image");
    await needs("shim");
    return own(`shim${efiSuffix(visit)}.efi`, "shim, which loads its signed image");
  }
  if (loader === "grub") {
    const grub = await needs("grub");
    if (visit.isHttpsOnly) refuse("it is set to boot over HTTPS, which GRUB cannot do; use the loader uki");
    if (!isUefi) return { file: tftpPath(visit, `${visit.folder()}/grub.0`), what: "GRUB" };
    await needs("shim");
    if (client.kind === "uefi-http" && !await visit.files.loaderHolds(grub, "Transfer-Encoding: chunked")) {
      refuse(
        "this GRUB has no HTTP module, so it would stop at its prompt; boot the machine by PXE, or name a newer GRUB",
      );
    }
    const path = `${visit.folder()}/shim${efiSuffix(visit)}.efi`;
    return { file: client.kind === "uefi-http" ? place(visit, path) : tftpPath(visit, path), what: "shim and GRUB" };
  }
  if (client.kind === "uboot") return { file: tftpPath(visit, ""), what: "its pxelinux.cfg" };
  if (loader === "pxelinux") {
    if (isUefi && client.kind === "uefi-http") refuse("PXELINUX cannot be started by HTTP boot; use the loader ipxe");
    await needs("pxelinux");
    return {
      file: tftpPath(visit, `${visit.folder(isPinned ? boot : undefined)}/${isUefi ? "syslinux.efi" : "pxelinux.0"}`),
      what: "PXELINUX",
    };
  }

  const lack = client.kind === "ipxe" ? ipxeLack(visit, boot) : undefined;
  if (client.kind === "ipxe" && !lack) return own(IPXE_SCRIPT, "its iPXE script");
  // A loader that drives the card through UNDI does not run on top of another iPXE.
  const isNative = client.kind === "ipxe" && !isUefi;
  if (lack && visit.isHttpsOnly) {
    refuse(`it is set to boot over HTTPS, and its iPXE has no ${lack}; name a build that has in loaders.ipxe`);
  }
  const ipxe = await needs(isNative ? "ipxeNative" : "ipxe");
  if (visit.isHttpsOnly && client.kind === "uefi-http" && !await visit.files.loaderHolds(ipxe, "HTTPS")) {
    refuse(
      "it is set to boot over HTTPS, and this iPXE was built without HTTPS; name a newer one in loaders.ipxe, or use the loader uki",
    );
  }
  const name = isUefi ? "ipxe.efi" : isNative ? "ipxe.pxe" : "undionly.kpxe";
  return { ...own(name, lack ? `a full iPXE, as its own has no ${lack}` : "iPXE"), isIpxe: true };
}

function refuse(reason: string): never {
  throw new Refusal(404, reason);
}

function assertRuns(boot: Boot, obstacle: string | undefined): void {
  if (obstacle) refuse(`profile ${boot.name} ${obstacle}`);
}

/** The best transport that this client supports. */
function transportFor(visit: Visit): Transport {
  const { client } = visit;
  if (client.kind === "uefi-http") return visit.isHttpsOnly ? "https" : "http";
  if (client.kind !== "ipxe") return "tftp";
  return hasFeature(client, visit.isHttpsOnly ? IpxeFeature.Https : IpxeFeature.Http) ? visit.loaderTransport : "tftp";
}

function place(visit: Visit, path: string): string {
  const transport = transportFor(visit);
  const isUrl = transport !== "tftp" || visit.client.kind === "ipxe" && !visit.isHttpsOnly;
  return isUrl ? `${visit.origin(transport)}/${path}` : tftpPath(visit, path);
}

function tftpPath(visit: Visit, path: string): string {
  if (visit.isHttpsOnly) refuse(`it is set to boot over HTTPS, and this ${visit.client.kind} client can only use TFTP`);
  visit.origin("tftp");
  return path;
}

/** What a cut-down iPXE, such as a virtual machine's ROM, would need and does not have. */
function ipxeLack({ client, isHttpsOnly }: Visit, { profile }: Boot): string | undefined {
  if (isHttpsOnly && !hasFeature(client, IpxeFeature.Https)) return "HTTPS";
  if (!hasFeature(client, IpxeFeature.Http)) return "HTTP";
  if (!hasFeature(client, IpxeFeature.BzImage) && !hasFeature(client, IpxeFeature.Efi)) return "way to start a kernel";
  if (profile.type === "menu" && !hasFeature(client, IpxeFeature.Menu)) return "menus";
}

async function fileHandoff(visit: Visit, boot: Boot, profile: FileProfile): Promise<Handoff> {
  const { settings } = visit.subject;
  if (visit.loader === "uki" || settings.imgverify) {
    refuse(`it is set to signed boot, and profile ${boot.name} is a plain file`);
  }
  assertRuns(boot, platformObstacle(profile, visit.platform));
  if (profile.folder) return { file: tftpPath(visit, ""), what: "its folder", isFinal: true };
  if (profile.container) return { file: tftpPath(visit, CONTAINER_NAME), what: "its container", isFinal: true };
  const file = forPlatform(profile.file, visit.platform);
  if (file === undefined) {
    // Anyone on the network can read a DHCP reply, so the name may hold no secret.
    const scope = new Scope(visit.withoutSecrets(), boot);
    const name = await scope.render(
      forPlatform(profile.name, visit.platform)!,
      (value) => oneLine(value, "a boot file name"),
    );
    if (visit.isHttpsOnly && !name.startsWith("https://")) {
      refuse(`it is set to boot over HTTPS, and ${name} is not an HTTPS URL`);
    }
    const isOurs = visit.client.kind === "uefi-http" && !isUrl(name) && !profile.server;
    return { file: isOurs ? staticUrl(visit, name) : name, server: profile.server, what: name, isFinal: true };
  }
  if (typeof file !== "string" || visit.files.needsLogin(file)) {
    return { file: place(visit, `${visit.folder(boot)}/${baseName(file)}`), what: baseName(file) };
  }
  // Serve it by its path under root, so that the program can find the files next to it.
  const byUrl = visit.client.kind === "uefi-http" || transportFor(visit) === "https";
  return { file: byUrl ? staticUrl(visit, file) : tftpPath(visit, file), what: file, isFinal: true };
}

function staticUrl(visit: Visit, path: string): string {
  return `${visit.origin(transportFor(visit))}/static/${
    path.split("/").filter(Boolean).map(encodeURIComponent).join("/")
  }`;
}
