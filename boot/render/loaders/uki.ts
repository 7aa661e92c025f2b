import { listOf } from "../../../infra/values.ts";
import { LruMap } from "../../../mod/collections/lru_map.ts";
import { type Content, versionOf } from "../../../mod/content/mod.ts";
import { assertKernelFits, encodeCmdline, PeError, prepareUki, type UkiBase } from "../../../mod/pe/mod.ts";
import type { Identity } from "../../../mod/pki/mod.ts";
import { archCodeOf } from "../../decide/client.ts";
import type { Boot } from "../../decide/decide.ts";
import { Refusal } from "../../decide/refusal.ts";
import { quoteArg } from "../kernel_args.ts";
import { launchOf } from "../launch.ts";
import { initrdNames, partsOf } from "../parts.ts";
import type { Visit } from "../visit.ts";

/** The command line of a machine's signed image. Only what the fleet declares goes into it. */
export async function signedCommandLine(visit: Visit, boot: Boot): Promise<string> {
  const { client, subject: { host }, platform, parts } = visit;
  const macs = listOf(host?.mac);
  const declared = visit.with({
    subject: {
      ...visit.subject,
      client: {
        mac: macs.includes(client.mac) ? client.mac : macs[0] ?? "",
        uuid: host?.uuid,
        kind: "uefi",
        archCode: archCodeOf(platform.arch, "uefi"),
      },
    },
    address: undefined,
    pass: { ...parts.pass, nonce: 0 },
    isAnonymous: host === undefined,
  });
  const line = (await launchOf(declared, boot)).args.map(quoteArg).join(" ");
  encodeCmdline(line);
  return line;
}

/** Why the kernel cannot go into this machine's image, such as that it is another architecture's. */
export async function whyUnsignable(visit: Visit, boot: Boot): Promise<{ reason: string; cause: PeError } | undefined> {
  const { files, platform } = visit;
  try {
    const kernel = await files.part((await partsOf(visit, boot.profile)).get("kernel")!);
    await assertKernelFits(await files.loader(await files.locateLoader("stub", platform)), kernel);
  } catch (error) {
    // A file that is missing or not yet downloaded is reported by the check of boot files.
    return error instanceof PeError ? { reason: describeMisfit(error, visit, boot), cause: error } : undefined;
  }
}

function describeMisfit({ message }: PeError, { platform }: Visit, { name }: Boot): string {
  return `profile ${name} makes no signed image for ${platform.arch}: ${message}`;
}

/** Builds signed images. Hosts that share a kernel share its bytes and its hash. */
export class SignedImages {
  readonly #bases = new LruMap<string, Promise<UkiBase>>(32);
  readonly #images = new LruMap<string, Promise<Content>>(4096);

  async image(visit: Visit, boot: Boot, identity: Identity): Promise<Content> {
    const { files, platform } = visit;
    const parts = await partsOf(visit, boot.profile);
    const read = (name: string): Promise<Content> => files.part(parts.get(name)!);
    const [stub, kernel, devicetree, ...initrds] = await Promise.all([
      files.loader(await files.locateLoader("stub", platform)),
      read("kernel"),
      parts.has("dtb") ? read("dtb") : undefined,
      ...initrdNames(parts).map(read),
    ]);
    const key = [stub, kernel, devicetree, ...initrds].map((content) => content && versionOf(content)).join();
    const line = await signedCommandLine(visit, boot);
    return await this.#images.obtain(`${key} ${identity.cert.slice(28, 128)} ${line}`, async () => {
      const base = await this.#bases.obtain(key, () => prepareUki({ stub, kernel, initrds, devicetree }))
        .catch((error) => {
          throw error instanceof PeError ? new Refusal(404, describeMisfit(error, visit, boot)) : error;
        });
      return base.sign(line, identity);
    });
  }
}
