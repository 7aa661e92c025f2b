import { type Fault, Faults, hasErrors, type Path } from "../../../infra/fault.ts";
import type { FleetIndex, NamedHost } from "../../../infra/fleet_index.ts";
import type { IndexedNetwork } from "../../../infra/network.ts";
import { forEachPaced } from "../../../infra/pace.ts";
import { nextProfiles } from "../../../infra/profile.ts";
import { listOf } from "../../../infra/values.ts";
import type { Boot } from "../../decide/decide.ts";
import type { Subject } from "../../decide/subject.ts";
import { NotFetched, NotInstalled } from "../../media/boot_files.ts";
import { handoff } from "../../render/handoff.ts";
import { whyNot } from "../../render/loaders/config.ts";
import { netBootObstacle } from "../../render/loaders/netboot.ts";
import type { Visit } from "../../render/visit.ts";
import { menuFields } from "../../serve/dhcp/boot_fields.ts";
import { declaredOptions } from "../../serve/dhcp/options.ts";
import { renderFile } from "../../serve/files/generated.ts";
import { type CheckPreview, renderedFiles } from "../preview.ts";
import { adviseOnArgs, adviseOnFolder, adviseOnImage, adviseOnSubject } from "./advice.ts";
import { RenderFaults } from "./render_faults.ts";
import { clientsFor, networksOf, type Sample, samplesOf, subjectOf } from "./samples.ts";

export interface BootCheckOptions {
  /** Profiles that cannot be rendered, for a fault that has been reported already. */
  readonly skip: ReadonlySet<string>;
  /** How bad it is that a loader from the distribution is not installed. */
  readonly missingLoader: Fault["severity"] | "ignore";
  /** Picks out hosts that passed before, and would render the same now. */
  readonly isProven?: (host: NamedHost) => boolean;
}

/** Walks every boot that the fleet can lead to, with the code that the service uses. */
export class BootCheck {
  readonly #findings = new Map<string, { fault: Fault; label: string; more: number }>();
  /** Whether a chain of loaders works is the same for all hosts with the same settings. */
  readonly #chains = new Set<string>();
  readonly #used = new Set<string>();
  /** A `render` entry may be meant for only some machines, so it is at fault only if it suits none. */
  readonly #unrendered: Map<string, Fault[]>;
  readonly #explain: RenderFaults;

  constructor(readonly index: FleetIndex, readonly preview: CheckPreview, readonly options: BootCheckOptions) {
    this.#unrendered = new Map(Object.keys(index.fleet.render ?? {}).map((path) => [path, []]));
    this.#explain = new RenderFaults(index, preview.templates);
  }

  async run(faults: Faults): Promise<void> {
    await forEachPaced(samplesOf(this.index), async (sample) => {
      if (sample.host && this.options.isProven?.(sample.host)) return;
      this.#record(sample, await this.#checkSample(sample));
    });
    this.#checkSyntax(faults);
    for (const { fault, label, more } of this.#findings.values()) {
      const others = more > 0 ? ` and ${more} more` : "";
      faults.list.push({
        ...fault,
        message: fault.message + (isShared(fault) || others ? ` (for ${label}${others})` : ""),
      });
    }
  }

  /** One fault that many hosts share is reported once. */
  #record({ label }: Sample, faults: readonly Fault[]): void {
    if (faults.length === 0) return;
    const keyOf = (fault: Fault): string => `${isShared(fault) && fault.path.slice(0, 2)} ${fault.message}`;
    for (const [key, fault] of new Map(faults.map((fault) => [keyOf(fault), fault]))) {
      const known = this.#findings.get(key);
      if (known) known.more++;
      else this.#findings.set(key, { fault, label, more: 0 });
    }
  }

  /** A machine that could be on several networks is in error only if it fails on all. */
  async #checkSample(sample: Sample): Promise<Fault[]> {
    const doubted = (fault: Fault, where = ""): Fault => ({
      ...fault,
      severity: "warning",
      message: fault.message + where,
    });
    const failures: [IndexedNetwork | undefined, Fault[]][] = [];
    let sound: Fault[] | undefined;
    for (const network of networksOf(this.index, sample)) {
      const faults = await this.#checkSubject(sample, network);
      if (hasErrors(faults)) failures.push([network, faults]);
      else sound ??= faults;
      // A host is on one network, while strangers turn up on all.
      if (sound && sample.path[0] === "hosts") return sound;
    }
    if (!sound) return sample.isGuess ? failures[0][1].map((fault) => doubted(fault)) : failures[0][1];
    return [
      ...sound,
      ...failures.flatMap(([network, faults]) =>
        faults.map((fault) => doubted(fault, `, on network ${network!.name}`))
      ),
    ];
  }

  async #checkSubject(sample: Sample, network: IndexedNetwork | undefined): Promise<Fault[]> {
    const { index } = this;
    const faults = new Faults();
    const subject = subjectOf(index, sample, sample.client, network);
    const { settings } = subject;
    adviseOnSubject(index, sample, subject, faults);
    for (const name of [...listOf(settings.profile), ...settings.pxeMenu?.items ?? []]) {
      await this.#checkProfile(sample, subject, name, faults, true);
    }
    for (const name of listOf(settings.install)) {
      if (await this.#checkProfile(sample, subject, name, faults, true) || index.profile(name)?.type === "local") {
        continue;
      }
      const hint = "pass it {{ urls.done }}, or end the step by hand with: bootloom reinstall HOST --cancel";
      faults.warn(["profiles", name], "nothing tells this install step how to report that it has finished", hint);
    }
    if (!settings.rootPath && !settings.pxeMenu && this.#unrendered.size === 0) return faults.list;

    const visit = this.preview.visit(index, subject);
    const name = listOf(settings.install)[0] ?? settings.profile ?? "";
    const profile = index.profile(name);
    const boot = profile && { name, profile };
    try {
      declaredOptions(visit, boot);
      if (settings.pxeMenu?.items.every((name) => index.profile(name))) menuFields(visit);
    } catch (error) {
      faults.list.push(...await this.#explain.all(error, sample.path, subject, () => declaredOptions(visit, boot)));
    }
    for (const [path, known] of this.#unrendered) {
      const render = (): Promise<unknown> => renderFile(visit, boot, [path]);
      try {
        await render();
        this.#unrendered.delete(path);
      } catch (error) {
        if (known.length === 0) known.push(...await this.#explain.all(error, ["render", path], subject, render));
      }
    }
    return faults.list;
  }

  /** Gives false only when the profile, and all that it leads to, has no way to call `urls.done`. */
  async #checkProfile(sample: Sample, base: Subject, name: string, faults: Faults, isFirst: boolean): Promise<boolean> {
    const profile = this.index.profile(name);
    if (!profile || this.options.skip.has(name)) return true;
    this.#used.add(name);
    const boot = { name, profile };
    let canReport = false;
    for (const client of clientsFor(sample, base, profile)) {
      // Only rules look at what the client is.
      const subject = this.index.fleet.rules
        ? subjectOf(this.index, sample, client, base.network)
        : { ...base, client };
      const visit = this.preview.visit(this.index, subject);
      try {
        if (isFirst) await this.#checkChain(sample, visit, boot, faults);
        adviseOnFolder(visit, boot, faults);
        // A menu hides what cannot run, and the chain's check has reported the rest.
        if (whyNot(visit, boot)) continue;
        const texts = Object.values(await renderedFiles(visit, boot));
        await adviseOnArgs(visit, boot, texts[0] ?? "", faults);
        canReport ||= texts.some((text) => /\/(done|render)\b/.test(text));
      } catch (error) {
        canReport = true;
        if (error instanceof NotFetched) continue;
        const render = (): Promise<unknown> => renderedFiles(visit, boot);
        faults.list.push(...await this.#explain.all(error, ["profiles", name], subject, render));
      }
    }
    for (const next of nextProfiles(profile)) {
      canReport = await this.#checkProfile(sample, base, next.name, faults, false) || canReport;
    }
    // Ignition holds its scripts encoded.
    return canReport || "ignition" in profile;
  }

  async #checkChain({ path }: Sample, visit: Visit, boot: Boot, faults: Faults): Promise<void> {
    const { loader, platform, subject: { settings } } = visit;
    const key = [
      boot.name,
      loader,
      platform.arch,
      platform.firmware,
      settings.httpBoot,
      settings.shim,
      settings.imgverify,
    ].join();
    const obstacle = "container" in boot.profile && netBootObstacle(visit.parts.site.address);
    if (obstacle) faults.warn(path, obstacle, "give Bootloom a lower address on this network");
    if (this.#chains.has(key) && !("name" in boot.profile)) return;
    try {
      await handoff(visit, boot);
      if (loader === "pxelinux" && visit.client.kind === "bios" && boot.profile.type !== "file") {
        visit.files.locateModule("ldlinux.c32", platform);
      }
      if (loader === "uki" && boot.profile.type === "linux") await adviseOnImage(visit, boot, faults);
      this.#chains.add(key);
    } catch (error) {
      const { missingLoader } = this.options;
      if (error instanceof NotFetched || error instanceof NotInstalled && missingLoader === "ignore") return;
      // A board of another architecture may bring its own loader.
      const isOptional = error instanceof NotInstalled && (missingLoader === "warning" || platform.arch !== "x86_64");
      const found = await this.#explain.all(error, path, visit.subject, () => handoff(visit, boot));
      const mayBeUBoot = error instanceof NotInstalled && loader === "ipxe" && platform.arch !== "x86_64" &&
        boot.profile.type === "linux";
      for (const fault of found) {
        faults.list.push({
          ...fault,
          hint: mayBeUBoot ? 'for boards that boot only by U-Boot, set loader: "pxelinux"' : fault.hint,
          severity: isOptional ? "warning" : "error",
        });
      }
    }
  }

  /** What no machine renders today is at least parsed. */
  #checkSyntax(faults: Faults): void {
    const { fleet, compiled: { texts } } = this.index;
    const parse = (path: Path, value: unknown): boolean => {
      if (typeof value === "object" && value) {
        return Object.entries(value).every(([key, item]) =>
          key === "vars" || key === "title" || parse(path, key === "template" ? texts[item] : item)
        );
      }
      try {
        if (typeof value === "string") this.preview.templates.parse(value);
        return true;
      } catch (error) {
        const fault = this.#explain.one(error, path);
        // A template that some host inherits has been reported with that host.
        const isKnown = path[0] === "templates" &&
          this.#findings.values().some((known) => known.fault.message === fault.message);
        if (!isKnown) faults.list.push(fault);
        return false;
      }
    };
    for (const [name, profile] of Object.entries(fleet.profiles ?? {})) {
      if (!this.#used.has(name) && profile.type !== "menu") parse(["profiles", name], profile);
    }
    for (const [name, { args, rootPath }] of Object.entries(fleet.templates ?? {})) {
      parse(["templates", name, "args"], args);
      parse(["templates", name, "rootPath"], rootPath);
    }
    for (const [path, found] of this.#unrendered) {
      if (!parse(["render", path], fleet.render![path])) continue;
      for (const fault of found) faults.warn(fault.path, `no machine can render this: ${fault.message}`, fault.hint);
    }
  }
}

/** Whether the fault's place says nothing of the machine that it was found for. */
function isShared({ path }: Fault): boolean {
  return path[0] === "profiles" || path[0] === "templates";
}
