import { maskUrls } from "../../../infra/secrets.ts";
import type { Content } from "../../../mod/content/mod.ts";
import { messageOf } from "../../../mod/text/printable.ts";
import type { Boot } from "../../decide/decide.ts";
import { Refusal } from "../../decide/refusal.ts";
import { hideTickets } from "../../decide/ticket.ts";
import { NotFetched } from "../../media/boot_files.ts";
import { type Handoff, UKI_NAME } from "../../render/handoff.ts";
import { quoteArg } from "../../render/kernel_args.ts";
import { launchOf } from "../../render/launch.ts";
import { efiSuffix } from "../../render/loaders/grub.ts";
import { signedCommandLine, whyUnsignable } from "../../render/loaders/uki.ts";
import { describePart, partsOf } from "../../render/parts.ts";
import type { Visit } from "../../render/visit.ts";
import { loaderFile } from "../../serve/files/loader_files.ts";
import { renderedFiles } from "../preview.ts";
import type { Fetch } from "./types.ts";

/** The loader that DHCP names, and those that it loads in turn. */
export async function loadersOf(visit: Visit, { profile }: Boot, { file, what, isFinal }: Handoff): Promise<Fetch[]> {
  if (isFinal) {
    // A profile's own `file` is listed with the profile. That leaves a container, a folder, or another server's file.
    return "file" in profile ? [] : [{ name: hideTickets(file) || "(the names that its ROM asks for)", what }];
  }
  const first = file.split("/").at(-1)!;
  const next = first.startsWith("shim") && visit.loader === "grub"
    ? [`grub${efiSuffix(visit)}.efi`]
    : first === "pxelinux.0"
    ? ["ldlinux.c32"]
    : [];
  const fetches: Fetch[] = [];
  for (const name of /\.(efi|k?pxe|0)$/.test(first) ? [first, ...next] : []) {
    try {
      const served = await loaderFile(visit, name);
      if (served) fetches.push({ name, what: served.what, size: served.content.size });
    } catch (error) {
      const isRoutine = error instanceof Refusal && error.routine;
      fetches.push(isRoutine ? { name, what: messageOf(error) } : { name, what: "a loader", ...troubleOf(error) });
    }
  }
  return fetches;
}

/** What a profile has the machine fetch, in order, and the line that its kernel is given. */
export async function profileFilesOf(visit: Visit, boot: Boot): Promise<{ files: Fetch[]; kernelLine?: string }> {
  const shown = (text: string): string => maskUrls(hideTickets(text));
  const isSigned = visit.loader === "uki" && boot.profile.type === "linux";
  try {
    const rendered = Object.entries(await renderedFiles(visit, boot)).filter(([name]) => name !== "cmdline");
    const texts = rendered.map(([name, text]) => ({
      name,
      what: `rendered from profile ${boot.name}`,
      text: shown(text),
    }));
    const parts: Fetch[] = [];
    for (const [name, part] of await partsOf(visit, boot.profile)) {
      const what = describePart(part) + (isSigned && /^(kernel|initrd|dtb)/.test(name) ? `, inside ${UKI_NAME}` : "");
      parts.push({ name, what, ...await visit.files.part(part).then(({ size }: Content) => ({ size }), troubleOf) });
    }
    const script = isSigned
      ? [{
        name: UKI_NAME,
        what: "one signed image, made for this machine",
        problem: (await whyUnsignable(visit, boot))?.reason,
      }]
      : texts.splice(0, 1);
    const line = boot.profile.type !== "linux"
      ? undefined
      : isSigned
      ? await signedCommandLine(visit, boot)
      : (await launchOf(visit, boot)).args.map(quoteArg).join(" ");
    return { files: [...script, ...parts, ...texts], kernelLine: line === undefined ? undefined : shown(line) };
  } catch (error) {
    return { files: [{ name: boot.name, what: "its files", ...troubleOf(error) }] };
  }
}

function troubleOf(error: unknown): Partial<Fetch> {
  return error instanceof NotFetched
    ? { what: "a file that the service downloads first" }
    : { problem: messageOf(error) };
}
