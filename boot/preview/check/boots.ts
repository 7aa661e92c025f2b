import { type Fault, Faults, hasErrors, type Path } from "../../../infra/fault.ts";
import type { FleetIndex, NamedHost } from "../../../infra/fleet_index.ts";
import type { IndexedNetwork } from "../../../infra/network.ts";
import { forEachPaced } from "../../../infra/pace.ts";
import { nextProfiles } from "../../../infra/profile.ts";
import type { Host } from "../../../infra/types/mod.ts";
import { listOf } from "../../../infra/values.ts";
import { rest } from "../../../mod/collections/turns.ts";
import type { Client } from "../../decide/client.ts";
import type { Boot } from "../../decide/decide.ts";
import { cardsOf, networksOf, type PossibleBoot } from "../../decide/possible_boots.ts";
import { NotFetched, NotInstalled } from "../../media/boot_files.ts";
import { handoff } from "../../render/handoff.ts";
import { whyNot } from "../../render/loaders/config.ts";
import { netBootObstacle } from "../../render/loaders/netboot.ts";
import { isTooSlow } from "../../render/templates.ts";
import type { Visit } from "../../render/visit.ts";
import { menuFields } from "../../serve/dhcp/boot_fields.ts";
import { renderRootPath } from "../../serve/dhcp/options.ts";
import { renderFile } from "../../serve/files/generated.ts";
import { type CheckPreview, renderedFiles } from "../preview.ts";
import { adviseOnArgs, adviseOnFolder, adviseOnImage, adviseOnSettings, adviseOnUBootMenu } from "./advice.ts";
import { NETWORKS_PER_MACHINE, variedFirst } from "./network_sample.ts";
import { OtherBoots } from "./other_boots.ts";
import { RenderFaults } from "./render_faults.ts";
import { clientsFor, hostClient, matchOf, pathOf, standIn, undeclaredStandIn } from "./stand_ins.ts";

export interface BootCheckOptions {
  /** Profiles that cannot be rendered because of a fault that is already reported. */
  readonly skip: ReadonlySet<string>;
  /** How to report a loader whose distribution package is not installed. */
  readonly missingLoader: Fault["severity"] | "ignore";
  /** True for a host that passed an earlier check and would render the same, so it is skipped. */
  readonly isProven?: (host: NamedHost) => boolean;
}

interface Finding {
  readonly fault: Fault;
  /** The first machine that has the fault. */
  readonly label: string;
  /** How many others have it. */
  more: number;
}

type Findings = Map<string, Finding>;

/**
 * Renders the fleet's possible boots with the code that the service uses. A fault is an error in a host's usual boot or
 * in an undeclared machine's. In a host's other boots, which may never happen, it is a warning.
 */
export class BootCheck {
  readonly #findings: Findings = new Map();
  /** The chains of loaders that work. The answer is the same for all hosts with the same settings. */
  readonly #chains = new Set<string>();
  /** The profiles that some machine has rendered. */
  readonly #used = new Set<string>();
  /** A `render` entry may be meant for only some machines, so it is at fault only if it suits none. */
  readonly #unrendered: Map<string, Fault[]>;
  /** The profiles and `render` entries that have run out of time. Each further render would cost a second. */
  readonly #tooSlow = { profiles: new Map<string, Fault[]>(), render: new Set<string>() };
  readonly #explain: RenderFaults;
  readonly #networks: readonly IndexedNetwork[];
  /** Some machine fails on every network, so the fleet is refused whatever the others do. */
  #isRefused = false;

  constructor(readonly index: FleetIndex, readonly preview: CheckPreview, readonly options: BootCheckOptions) {
    this.#unrendered = new Map(Object.keys(index.fleet.render ?? {}).map((path) => [path, []]));
    this.#explain = new RenderFaults(index, preview.templates);
    this.#networks = variedFirst(index.networks);
  }

  async run(faults: Faults): Promise<void> {
    const { index } = this;
    const { rules = [], unknownHosts } = index.fleet;
    const hasHostRules = rules.some(({ hosts = "unknown" }) => hosts !== "unknown");
    const withOtherBoots: Host[] = [];
    await forEachPaced(index.hosts(), (named) => {
      if (this.options.isProven?.(named)) return;
      const { host } = named;
      if (hasHostRules || host.ip && host.ip6) withOtherBoots.push(host);
      return this.#checkMachine(`host ${named.name}`, hostClient(index, cardsOf(host)[0]), host);
    });
    if (unknownHosts) await this.#checkMachine("unknown hosts", undeclaredStandIn(), undefined);
    await forEachPaced(rules.keys(), (rule) => this.#checkRule(rule));
    // Before the other boots, so that a syntax error stays an error in a profile that only they reach.
    await this.#checkSyntax(faults);
    const others = await this.#checkOtherBoots(withOtherBoots, faults);
    await this.#checkUnrendered(faults);
    for (const finding of this.#findings.values()) {
      faults.list.push(isShared(finding.fault) || finding.more > 0 ? withMachines(finding) : finding.fault);
    }
    for (const finding of others.values()) faults.list.push(withMachines(finding));
  }

  /** Checks a rule on an undeclared machine. A rule for hosts alone is checked on the first, if any may match it. */
  async #checkRule(rule: number): Promise<void> {
    const { index } = this;
    const { name, match, hosts } = index.fleet.rules![rule];
    const label = `rule ${name ?? rule + 1}`;
    if (hosts !== "declared") {
      const client = undeclaredStandIn(match);
      return await this.#checkMachine(label, client, index.hostOf(client)?.host, rule);
    }
    const [first] = index.hosts();
    if (!first || match.mac || match.uuid || match.network) return;
    await this.#checkMachine(label, hostClient(index, cardsOf(first.host)[0]), first.host, rule, asWarning);
  }

  /** A machine that could be on several networks is in error only if it fails on all of them. */
  async #checkMachine(
    label: string,
    client: Client,
    host: Host | undefined,
    rule?: number,
    adjust = (fault: Fault): Fault => fault,
  ): Promise<void> {
    const failures: [IndexedNetwork | undefined, Fault[]][] = [];
    let passed: Fault[] | undefined;
    let tried = 0;
    for (const network of this.#networksFor(host, rule)) {
      // Trying all would cost machines times networks. The rest matter only if one of them may save the fleet.
      if (tried++ >= NETWORKS_PER_MACHINE && (passed || this.#isRefused)) break;
      const faults = await this.#checkBoot(standIn(this.index, client, network, rule));
      if (hasErrors(faults)) failures.push([network, faults]);
      else passed ??= faults;
      // A host is on only one of the networks, while undeclared machines can appear on all.
      if (passed && host && rule === undefined) return addFindings(this.#findings, label, passed);
    }
    if (!passed) {
      const faults = failures[0][1].map(adjust);
      this.#isRefused ||= hasErrors(faults);
      return addFindings(this.#findings, label, faults);
    }
    const elsewhere = failures.flatMap(([network, faults]) =>
      faults.map((fault) => asWarning({ ...fault, message: `${fault.message}, on network ${network!.name}` }))
    );
    addFindings(this.#findings, label, [...passed, ...elsewhere]);
  }

  #networksFor(host: Host | undefined, rule: number | undefined): readonly (IndexedNetwork | undefined)[] {
    const networks = networksOf(this.index, host);
    // The network of a host's `ip6` is among its other boots.
    if (host?.ip) return networks.slice(0, 1);
    const named = listOf(matchOf(this.index, rule)?.network);
    const matching = named.length > 0 ? networks.filter((network) => named.includes(network?.name!)) : [];
    return matching.length > 0 ? matching : this.#networks.length > 0 ? this.#networks : networks;
  }

  /** Returns warnings for the faults that have not been found already. */
  async #checkOtherBoots(hosts: readonly Host[], earlier: Faults): Promise<Findings> {
    const known = new Set([...this.#findings.keys(), ...earlier.list.map(keyOf)]);
    const found: Findings = new Map();
    const otherBoots = new OtherBoots(this.index);
    await forEachPaced(hosts, (host) => {
      const counted = new Set<string>();
      const isNew = (fault: Fault): boolean => !known.has(keyOf(fault)) && !counted.has(keyOf(fault));
      return forEachPaced(otherBoots.of(host), async (boot) => {
        const faults = (await this.#checkBoot(boot)).filter(isNew);
        for (const fault of faults) counted.add(keyOf(fault));
        addFindings(found, `host ${boot.subject.name} ${boot.when}`.trim(), faults.map(asWarning));
      });
    });
    return found;
  }

  async #checkBoot(possible: PossibleBoot): Promise<Fault[]> {
    const { index } = this;
    const faults = new Faults();
    const { subject } = possible;
    const { settings } = subject;
    adviseOnSettings(index, possible, faults);
    for (const name of [...listOf(settings.profile), ...settings.pxeMenu?.items ?? []]) {
      await this.#checkProfile(possible, name, faults, true);
    }
    for (const name of listOf(settings.install)) {
      if (await this.#checkProfile(possible, name, faults, true) || index.profile(name)?.type === "local") {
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
      await renderRootPath(visit, boot);
      if (settings.pxeMenu?.items.every((name) => index.profile(name))) menuFields(visit);
    } catch (error) {
      faults.list.push(
        ...await this.#explain.all(error, pathOf(possible), subject, () => renderRootPath(visit, boot)),
      );
    }
    for (const [path, known] of this.#unrendered) {
      if (this.#tooSlow.render.has(path)) continue;
      await rest();
      const render = (): Promise<unknown> => renderFile(visit, boot, [path]);
      try {
        await render();
        this.#unrendered.delete(path);
      } catch (error) {
        if (isTooSlow(error)) this.#tooSlow.render.add(path);
        if (known.length === 0) known.push(...await this.#explain.all(error, ["render", path], subject, render));
      }
    }
    return faults.list;
  }

  /** Returns false only if neither the profile nor any that it leads to has a way to call `urls.done`. */
  async #checkProfile(possible: PossibleBoot, name: string, faults: Faults, isFirst: boolean): Promise<boolean> {
    const profile = this.index.profile(name);
    if (!profile || this.options.skip.has(name)) return true;
    const slow = this.#tooSlow.profiles.get(name);
    if (slow) {
      faults.list.push(...slow);
      return true;
    }
    this.#used.add(name);
    const boot = { name, profile };
    let canReport = false;
    const { subject: base, rule } = possible;
    for (const client of clientsFor(base, matchOf(this.index, rule), profile)) {
      // Without rules, the settings are the same for every kind of client.
      const subject = this.index.fleet.rules
        ? standIn(this.index, client, base.network, rule).subject
        : { ...base, client };
      const visit = this.preview.visit(this.index, subject);
      try {
        if (isFirst) await this.#checkChain(pathOf(possible), visit, boot, faults);
        if ("folder" in profile) await adviseOnFolder(visit, boot, faults);
        if (profile.type === "menu" && client.kind === "uboot") adviseOnUBootMenu(visit, boot, profile, faults);
        // A menu hides the items that cannot run. For any other profile, #checkChain has reported why it cannot.
        if (whyNot(visit, boot)) continue;
        const texts = Object.values(await renderedFiles(visit, boot));
        await adviseOnArgs(visit, boot, texts[0] ?? "", faults);
        canReport ||= texts.some((text) => /\/(done|render)\b/.test(text));
      } catch (error) {
        canReport = true;
        if (error instanceof NotFetched) continue;
        const render = (): Promise<unknown> => renderedFiles(visit, boot);
        const found = await this.#explain.all(error, ["profiles", name], subject, render);
        if (isTooSlow(error)) this.#tooSlow.profiles.set(name, found);
        faults.list.push(...found);
      }
    }
    for (const next of nextProfiles(profile)) {
      await rest();
      canReport = await this.#checkProfile(possible, next.name, faults, false) || canReport;
    }
    // An Ignition file holds its scripts encoded, so the search above cannot see the URL in them.
    return canReport || "ignition" in profile;
  }

  async #checkChain(path: Path, visit: Visit, boot: Boot, faults: Faults): Promise<void> {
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
        await visit.files.locateModule("ldlinux.c32", platform);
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

  /** Parses the templates that no machine has rendered. */
  async #checkSyntax(faults: Faults): Promise<void> {
    const { fleet } = this.index;
    for (const [name, profile] of Object.entries(fleet.profiles ?? {})) {
      await rest();
      if (!this.#used.has(name) && profile.type !== "menu") await this.#parse(["profiles", name], profile, faults);
    }
    for (const [name, { args, rootPath }] of Object.entries(fleet.templates ?? {})) {
      await this.#parse(["templates", name, "args"], args, faults);
      await this.#parse(["templates", name, "rootPath"], rootPath, faults);
    }
  }

  async #checkUnrendered(faults: Faults): Promise<void> {
    const { fleet } = this.index;
    for (const [path, found] of this.#unrendered) {
      if (!await this.#parse(["render", path], fleet.render![path], faults)) continue;
      for (const fault of found) faults.warn(fault.path, `no machine can render this: ${fault.message}`, fault.hint);
    }
  }

  /** Parses every text in `value`, up to the first with a syntax error. Returns whether there is none. */
  async #parse(path: Path, value: unknown, faults: Faults): Promise<boolean> {
    if (typeof value === "object" && value) {
      const { texts } = this.index.compiled;
      for (const [key, item] of Object.entries(value)) {
        if (key === "vars" || key === "title") continue;
        if (!await this.#parse(path, key === "template" ? texts[item] : item, faults)) return false;
      }
      return true;
    }
    try {
      if (typeof value === "string") await this.preview.templates.parse(value);
      return true;
    } catch (error) {
      const fault = this.#explain.one(error, path);
      // A template that some host inherits has been reported with that host.
      const isKnown = path[0] === "templates" &&
        this.#findings.values().some((known) => known.fault.message === fault.message);
      if (!isKnown) faults.list.push(fault);
      return false;
    }
  }
}

/** Adds one machine's faults. A fault that many machines share is kept once, with a count. */
function addFindings(findings: Findings, label: string, faults: readonly Fault[]): void {
  if (faults.length === 0) return;
  for (const [key, fault] of new Map(faults.map((fault) => [keyOf(fault), fault]))) {
    const known = findings.get(key);
    if (known) known.more++;
    else findings.set(key, { fault, label, more: 0 });
  }
}

function keyOf(fault: Fault): string {
  return `${isShared(fault) && fault.path.slice(0, 2)} ${fault.message}`;
}

function withMachines({ fault, label, more }: Finding): Fault {
  return { ...fault, message: `${fault.message} (for ${label}${more > 0 ? ` and ${more} more` : ""})` };
}

function asWarning(fault: Fault): Fault {
  return { ...fault, severity: "warning" };
}

/** Whether the fault is in a profile or a template, so that its path does not say which machine has it. */
function isShared({ path }: Fault): boolean {
  return path[0] === "profiles" || path[0] === "templates";
}
