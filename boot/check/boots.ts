import { setImmediate } from "node:timers/promises";
import type { Fault, Faults, Path } from "../../infra/fault.ts";
import type { FleetIndex } from "../../infra/fleet_index.ts";
import type { IndexedNetwork } from "../../infra/network.ts";
import { isUnattended, itemProfile, nextProfiles } from "../../infra/profile.ts";
import type { Arch, Match, Profile } from "../../infra/types/mod.ts";
import { isByArch, listOf, type Platform } from "../../infra/values.ts";
import { messageOf } from "../../mod/text/printable.ts";
import { suggest } from "../../mod/text/suggest.ts";
import { archCodeOf, type Client, DEFAULT_PLATFORM } from "../client.ts";
import type { Boot } from "../decide/decide.ts";
import { handoff } from "../decide/handoff.ts";
import { identify, type Subject } from "../decide/subject.ts";
import { menuFields } from "../dhcp/boot_fields.ts";
import { declaredOptions } from "../dhcp/options.ts";
import { NotFetched, NotInstalled } from "../files/boot_files.ts";
import { whyNot } from "../loaders/config.ts";
import { varsOf } from "../render/scope.ts";
import type { Visit } from "../visit.ts";
import { type Preview, renderedFiles } from "./preview.ts";

/** A host, or a machine that stands for all those that a rule or `unknownHosts` covers. */
interface Sample {
  readonly path: Path;
  readonly label: string;
  readonly client: Client;
  readonly rule?: number;
  readonly match?: Match;
}

type Finding = Omit<Fault, "file" | "line">;

const NOBODY = "02:00:00:00:00:00";
const BIOS: Platform = { arch: "x86_64", firmware: "bios" };

export interface BootCheckOptions {
  /** Profiles that cannot be rendered, for a fault that has been reported already. */
  readonly skip: ReadonlySet<string>;
  /** How bad it is that a loader from the distribution is not installed. */
  readonly missingLoader: Fault["severity"] | "ignore";
}

/** Walks every boot that the fleet can lead to, with the code that the service uses. */
export class BootCheck {
  readonly #findings = new Map<string, { finding: Finding; label: string; more: number }>();
  /** Whether a chain of loaders works is the same for all hosts with the same settings. */
  readonly #chains = new Set<string>();
  readonly #used = new Set<string>();

  constructor(readonly index: FleetIndex, readonly preview: Preview, readonly options: BootCheckOptions) {}

  async run(faults: Faults): Promise<void> {
    let restedAt = performance.now();
    for (const sample of this.#samples()) {
      await this.#checkSample(sample);
      // A service checks a new fleet while it goes on serving the old one.
      if (performance.now() - restedAt > 10) restedAt = await setImmediate().then(() => performance.now());
    }
    this.#checkSyntax(faults);
    for (const { finding, label, more } of this.#findings.values()) {
      const whom = finding.path[0] === "profiles" || more > 0
        ? ` (for ${label}${more > 0 ? ` and ${more} more` : ""})`
        : "";
      faults.list.push({ ...finding, message: finding.message + whom });
    }
  }

  *#samples(): Generator<Sample> {
    const { fleet } = this.index;
    for (const { name, host } of this.index.hosts()) {
      yield {
        path: ["hosts", name],
        label: `host ${name}`,
        client: { mac: listOf(host.mac)[0] ?? "", uuid: host.uuid, kind: "uefi" },
      };
    }
    const stranger = { mac: NOBODY, uuid: "02000000-0000-4000-8000-000000000000", kind: "uefi" } as const;
    if (fleet.unknownHosts) yield { path: ["unknownHosts"], label: "unknown hosts", client: stranger };
    for (const [rule, { name, match, hosts }] of (fleet.rules ?? []).entries()) {
      const prefix = listOf(match.mac)[0] ?? "";
      const client = { ...stranger, mac: prefix + "00:00:00:00:00:00".slice(prefix.length) };
      if (hosts !== "declared") yield { path: ["rules", rule], label: `rule ${name ?? rule + 1}`, client, rule, match };
    }
  }

  /** A machine with no address of its own could be on any network, and is at fault only if it fails on all. */
  async #checkSample(sample: Sample): Promise<void> {
    const { index } = this;
    const named = listOf(sample.match?.network);
    const own = index.networkOf(index.hostWith(sample.client.mac || sample.client.uuid)?.host.ip);
    const networks = own ? [own] : index.networks.filter(({ name }) => named.length === 0 || named.includes(name));
    let first: Finding[] | undefined;
    for (const network of networks.length > 0 ? networks : [undefined]) {
      const findings = await this.#checkSubject(sample, network);
      const isSound = findings.every(({ severity }) => severity === "warning");
      if (isSound || !first) first = findings;
      if (isSound) break;
    }
    for (
      const [key, finding] of new Map(
        first!.map((one) => [`${one.path[0] === "profiles" && one.path[1]} ${one.message}`, one]),
      )
    ) {
      const known = this.#findings.get(key);
      if (known) known.more++;
      else this.#findings.set(key, { finding, label: sample.label, more: 0 });
    }
  }

  #subjectOf({ rule }: Sample, client: Client, network: IndexedNetwork | undefined): Subject {
    const subject = identify(this.index, client, network);
    if (rule === undefined || subject.rules.includes(rule)) return subject;
    return identify(this.index, client, network, [...subject.rules, rule].sort((a, b) => a - b));
  }

  async #checkSubject(sample: Sample, network: IndexedNetwork | undefined): Promise<Finding[]> {
    const findings: Finding[] = [];
    const subject = this.#subjectOf(sample, sample.client, network);
    const { settings } = subject;
    if (settings.install && !subject.host) {
      const hint = "declare the machines as hosts, or drop it with install: null";
      findings.push({ severity: "error", path: sample.path, message: "only a declared host can install", hint });
    }
    const always = settings.profile && this.#unattendedBy(settings.profile);
    if (always) {
      const message = `profile ${always} can erase a disk, and would do so at every network boot`;
      findings.push({
        severity: "warning",
        path: sample.path,
        message,
        hint: "name it under install, so that it runs once",
      });
    }
    const names = [...listOf(settings.profile), ...listOf(settings.install), ...settings.pxeMenu?.items ?? []];
    for (const name of names) await this.#checkProfile(sample, subject, name, findings, []);
    if (settings.rootPath || settings.pxeMenu) {
      const visit = this.preview.visit(this.index, sample.client, subject);
      const profile = this.index.profile(settings.profile ?? "");
      try {
        declaredOptions(visit, profile && { name: settings.profile!, profile });
        if (settings.pxeMenu?.items.every((name) => this.index.profile(name))) menuFields(visit);
      } catch (error) {
        findings.push(this.#findingOf(error, sample.path, subject, profile));
      }
    }
    return findings;
  }

  async #checkProfile(
    sample: Sample,
    base: Subject,
    name: string,
    findings: Finding[],
    trail: readonly string[],
  ): Promise<void> {
    const profile = this.index.profile(name);
    if (!profile || trail.includes(name) || this.options.skip.has(name)) return;
    this.#used.add(name);
    const boot = { name, profile };
    for (const platform of platformsOf(profile, sample.match, base)) {
      const client = { ...sample.client, ...clientFor(platform, base, profile) };
      // Only rules look at what the client is.
      const subject = this.index.fleet.rules ? this.#subjectOf(sample, client, base.network) : base;
      const visit = this.preview.visit(this.index, client, subject);
      try {
        // A menu hides what cannot run.
        if (trail.length > 0 && whyNot(visit, boot)) continue;
        if (trail.length === 0) await this.#checkChain(sample, visit, boot, findings);
        if (profile.type === "file" || profile.type === "iso" || profile.type === "local" || !whyNot(visit, boot)) {
          await renderedFiles(visit, boot);
        }
      } catch (error) {
        if (!(error instanceof NotFetched)) findings.push(this.#findingOf(error, ["profiles", name], subject, profile));
      }
    }
    for (const next of nextProfiles(profile)) {
      await this.#checkProfile(sample, base, next.name, findings, [...trail, name]);
    }
  }

  async #checkChain({ path }: Sample, visit: Visit, boot: Boot, findings: Finding[]): Promise<void> {
    const { loader, platform, subject: { settings, network } } = visit;
    const key = [
      boot.name,
      loader,
      platform.arch,
      platform.firmware,
      settings.httpBoot,
      settings.shim,
      settings.imgverify,
      network?.name,
    ].join();
    if (this.#chains.has(key) && !("name" in boot.profile)) return;
    const before = findings.length;
    try {
      await handoff(visit, boot);
      if (loader === "pxelinux" && visit.client.kind === "bios" && boot.profile.type !== "file") {
        visit.files.locateModule("ldlinux.c32", platform);
      }
    } catch (error) {
      const { missingLoader } = this.options;
      if (error instanceof NotFetched || error instanceof NotInstalled && missingLoader === "ignore") return;
      // A board of another architecture may bring its own loader.
      const isOptional = error instanceof NotInstalled && (missingLoader === "warning" || platform.arch !== "x86_64");
      findings.push({
        ...this.#findingOf(error, path, visit.subject, boot.profile),
        severity: isOptional ? "warning" : "error",
      });
    }
    if ((loader === "grub" || settings.shim) && network?.settings.mode === "proxy") {
      const message = "shim and GRUB read the other DHCP server's reply before a proxy's, and may not find us";
      findings.push({
        severity: "warning",
        path,
        message,
        hint: "have that server name this one as next-server, and no boot file",
      });
    }
    const hasLogin = boot.profile.type === "menu" &&
      boot.profile.items.some((item) => typeof item === "object" && "login" in item && item.login);
    if (hasLogin && loader !== "ipxe") {
      findings.push({
        severity: "warning",
        path,
        message: `${loader} cannot ask for a login, so menu ${boot.name} hides the items that need one`,
      });
    }
    if (findings.length === before) this.#chains.add(key);
  }

  /** The profile that would erase a disk with nobody at the machine, by way of menu defaults and fallbacks. */
  #unattendedBy(name: string, depth = 0): string | undefined {
    const profile = this.index.profile(name);
    if (!profile || depth > 20) return undefined;
    if (isUnattended(profile)) return name;
    const isOpen = profile.type === "menu" &&
      profile.items.some((item) =>
        itemProfile(item) === profile.default && !(typeof item === "object" && "login" in item && item.login)
      );
    const next = profile.type === "chain"
      ? profile.fallback
      : isOpen && profile.timeout !== undefined
      ? profile.default
      : undefined;
    return next && this.#unattendedBy(next, depth + 1);
  }

  /** What no machine renders today is at least parsed. */
  #checkSyntax(faults: Faults): void {
    const { fleet, compiled: { texts } } = this.index;
    const parse = (path: Path, value: unknown): void => {
      if (typeof value === "object" && value) {
        for (const [key, item] of Object.entries(value)) {
          if (key !== "vars" && key !== "title") parse(path, key === "template" ? texts[item] : item);
        }
      } else if (typeof value === "string") {
        try {
          this.preview.templates.parse(value);
        } catch (error) {
          faults.error(path, messageOf(error));
        }
      }
    };
    for (const [name, profile] of Object.entries(fleet.profiles ?? {})) {
      if (!this.#used.has(name) && profile.type !== "menu") parse(["profiles", name], profile);
    }
    for (const [path, entry] of Object.entries(fleet.render ?? {})) parse(["render", path], entry);
  }

  #findingOf(error: unknown, path: Path, subject: Subject, profile: Profile | undefined): Finding {
    const message = messageOf(error).replace(/, line:1, col:\d+$/, "");
    const name = /undefined variable: vars\.([\w-]+)/.exec(message)?.[1];
    const near = name && suggest(name, Object.keys(varsOf(subject, profile)));
    const hint = near?.startsWith("did you mean") ? near : name && "set it in vars, or give it a | default";
    return { severity: "error", path, message, hint };
  }
}

/** The platforms that a profile is written for. One that names none is checked for a PC. */
function platformsOf(profile: Profile, match: Match | undefined, { settings }: Subject): Platform[] {
  const tables = ["kernel", "iso", "file", "name"].map((key) => (profile as unknown as Record<string, unknown>)[key])
    .filter(isByArch);
  const named = tables.length > 0 ? Object.keys(tables[0]!) : listOf(profile.arch);
  const wanted: readonly string[] = listOf(match?.arch);
  const targets = named.length === 0
    ? wanted
    : named.filter((name) => wanted.length === 0 || wanted.includes(name === "bios" ? "x86_64" : name));
  const pc = settings.loader === "pxelinux" || match?.firmware === "bios" ? BIOS : DEFAULT_PLATFORM;
  if (targets.length === 0 && named.length === 0) return [pc];
  const platforms = targets.map((name): Platform =>
    name === "bios" ? BIOS : name === "x86_64" ? pc : { arch: name as Arch, firmware: "uefi" }
  );
  const needsUefi = settings.loader === "uki" || settings.httpBoot === "https";
  return needsUefi && platforms.length > 1 ? platforms.filter(({ firmware }) => firmware === "uefi") : platforms;
}

/** The kind of client that these settings are meant for. */
function clientFor(
  { arch, firmware }: Platform,
  { settings }: Subject,
  profile: Profile,
): Pick<Client, "kind" | "archCode"> {
  if (firmware === "bios") return { kind: "bios", archCode: 0 };
  const isUboot = settings.loader === "pxelinux" && profile.type !== "file";
  const kind = settings.httpBoot === "https" || profile.type === "iso" && settings.loader !== undefined
    ? "uefi-http"
    : isUboot
    ? "uboot"
    : "uefi";
  return { kind, archCode: archCodeOf(arch, kind) };
}
