import { rootOf } from "../../../infra/compiled.ts";
import { FleetIndex } from "../../../infra/fleet_index.ts";
import { templatesOf } from "../../../infra/profile.ts";
import { ARCHES } from "../../../infra/values.ts";
import { loadContent } from "../../../mod/content/mod.ts";
import { findOption } from "../../../mod/dhcp/mod.ts";
import { messageOf } from "../../../mod/text/printable.ts";
import { archCodeOf, type Client } from "../../decide/client.ts";
import { whyBarred } from "../../decide/decide.ts";
import { reachableProfiles } from "../../decide/possible_boots.ts";
import type { Subject } from "../../decide/subject.ts";
import { hideTickets, Tickets } from "../../decide/ticket.ts";
import type { FileOptions } from "../../media/boot_files.ts";
import { whyNot } from "../../render/loaders/config.ts";
import { varsOf } from "../../render/scope.ts";
import { renderFile } from "../../serve/files/generated.ts";
import { Preview, renderedFiles } from "../preview.ts";
import { maskFleet, maskValue } from "./mask.ts";

/** A profile is rendered for the first of these that can run it. */
const PLATFORMS: readonly Pick<Client, "kind" | "archCode">[] = [
  ...ARCHES.map((arch) => ({ kind: "uefi" as const, archCode: archCodeOf(arch, "uefi") })),
  { kind: "bios", archCode: 0 },
];

/** Always writes the same ticket, so that even a URL inside an encoded file is the same in both revisions. */
class BlankTickets extends Tickets {
  override write(): string {
    return "0".repeat(48);
  }
}

class StablePreview extends Preview {
  override readonly tickets: Tickets = new BlankTickets(new Uint8Array(32));
}

/** One of the two fleets that a plan compares. */
export class Side {
  readonly #preview: Preview;
  #masked: FleetIndex | undefined;

  constructor(readonly index: FleetIndex, files: FileOptions) {
    this.#preview = new StablePreview(files);
  }

  /** What a machine is set to, after inheritance. */
  settingsOf(subject: Subject): Record<string, unknown> {
    const options: Record<string, unknown> = {};
    for (const { settings } of subject.layers) {
      for (const key in settings.options) options[findOption(key)!.name] = settings.options[key] ?? undefined;
    }
    const profile = this.index.profile(subject.settings.profile ?? "");
    const barred = whyBarred(this.index, subject.client);
    return {
      network: subject.network?.name,
      ...subject.settings,
      vars: varsOf(subject, profile),
      options,
      access: barred && "refused",
    };
  }

  /** A profile, with the other parts of the fleet that its rendering depends on. */
  profileInputs(name: string): unknown {
    const { compiled, fleet } = this.index;
    const profile = this.index.profile(name);
    return profile && [
      profile,
      templatesOf(profile).map(({ path }) => compiled.texts[path]),
      "iso" in profile && rootOf(compiled),
      fleet.tls?.cert && fleet.tls.names?.[0],
    ];
  }

  renderInputs(): unknown {
    const { compiled: { texts }, fleet: { render = {} } } = this.index;
    return Object.fromEntries(
      Object.entries(render).map(([path, entry]) => [path, typeof entry === "string" ? entry : texts[entry.template]]),
    );
  }

  /** A machine's scripts and answer files, as `profile/name`, and its `render` routes. */
  async render(subject: Subject): Promise<Record<string, string>> {
    const { compiled } = this.index;
    // The subject holds its own host, so the others need not be copied.
    const index = this.#masked ??= new FleetIndex(maskFleet({ ...compiled, fleet: { ...compiled.fleet, hosts: {} } }));
    const masked = { ...subject, layers: maskValue(subject.layers, []) as Subject["layers"] };
    const platforms = masked.settings.loader === "pxelinux" ? [PLATFORMS.at(-1)!, ...PLATFORMS] : PLATFORMS;
    const visits = platforms.map((platform) =>
      this.#preview.visit(index, { ...masked, client: { ...subject.client, ...platform } })
    );
    const files: Record<string, string> = {};
    for (const name of reachableProfiles(this.index, subject.settings)) {
      const profile = index.profile(name);
      if (!profile) continue;
      const boot = { name, profile };
      try {
        const texts = await renderedFiles(visits.find((visit) => !whyNot(visit, boot)) ?? visits[0], boot);
        for (const file in texts) files[`${name}/${file}`] = hideTickets(texts[file]);
      } catch (error) {
        files[name] = `(not rendered: ${messageOf(error)})`;
      }
    }
    const profile = index.profile(masked.settings.profile ?? "");
    for (const path in index.fleet.render) {
      // A route need not suit every machine.
      await renderFile(visits[0], profile && { name: masked.settings.profile!, profile }, path.split("/")).then(
        async ({ content }) =>
          files[`render/${path}`] = hideTickets(new TextDecoder().decode(await loadContent(content))),
        () => {},
      );
    }
    return files;
  }
}
