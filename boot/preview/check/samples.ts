import type { Path } from "../../../infra/fault.ts";
import type { FleetIndex, NamedHost } from "../../../infra/fleet_index.ts";
import type { IndexedNetwork } from "../../../infra/network.ts";
import { typeOf } from "../../../infra/profile_types.ts";
import type { Arch, Host, Match, Profile } from "../../../infra/types/mod.ts";
import { isByArch, listOf, type Platform } from "../../../infra/values.ts";
import { archCodeOf, type Client, DEFAULT_PLATFORM } from "../../decide/client.ts";
import { identify, type Subject } from "../../decide/subject.ts";

/** A host, or a machine that stands for all those that a rule or `unknownHosts` covers. */
export interface Sample {
  readonly path: Path;
  readonly label: string;
  readonly client: Client;
  readonly host?: NamedHost;
  readonly rule?: number;
  readonly match?: Match;
  /** No such machine need exist, so what fails for it is only a warning. */
  readonly isGuess?: boolean;
}

const NOBODY = "02:00:00:00:00:00";
const BIOS: Platform = { arch: "x86_64", firmware: "bios" };

export function* samplesOf(index: FleetIndex): Generator<Sample> {
  const { fleet } = index;
  // A host that is declared by UUID alone still boots from a card.
  const spare = index.hostWith(NOBODY) ? "" : NOBODY;
  const clientOf = (host: Host): Client => ({ mac: listOf(host.mac)[0] ?? spare, uuid: host.uuid, kind: "uefi" });
  for (const host of index.hosts()) {
    yield { path: ["hosts", host.name], label: `host ${host.name}`, client: clientOf(host.host), host };
  }
  const stranger = { mac: NOBODY, uuid: "02000000-0000-4000-8000-000000000000", kind: "uefi" } as const;
  if (fleet.unknownHosts) yield { path: ["unknownHosts"], label: "unknown hosts", client: stranger };
  const [anyHost] = index.hosts();
  for (const [rule, { name, match, hosts = "unknown" }] of (fleet.rules ?? []).entries()) {
    const about = { path: ["rules", rule], label: `rule ${name ?? rule + 1}`, rule, match };
    const prefix = listOf(match.mac)[0] ?? "";
    if (hosts !== "declared") {
      yield { ...about, client: { ...stranger, mac: prefix + "00:00:00:00:00:00".slice(prefix.length) } };
    } // Each host is checked as a UEFI PC, which such a rule would pass by.
    else if (anyHost && !match.mac && !match.uuid && !match.network) {
      yield { ...about, client: clientOf(anyHost.host), isGuess: true };
    }
  }
}

/** The networks that a sample could be on. */
export function networksOf(index: FleetIndex, { client, match }: Sample): readonly (IndexedNetwork | undefined)[] {
  const own = index.networkOf(index.hostOf(client)?.host.ip);
  const named = listOf(match?.network);
  const networks = own ? [own] : index.networks.filter(({ name }) => named.length === 0 || named.includes(name));
  return networks.length > 0 ? networks : [undefined];
}

export function subjectOf(
  index: FleetIndex,
  { rule }: Sample,
  client: Client,
  network: IndexedNetwork | undefined,
): Subject {
  const subject = identify(index, client, network);
  if (rule === undefined || subject.rules.includes(rule)) return subject;
  return identify(index, client, network, [...subject.rules, rule].sort((a, b) => a - b));
}

/** A client for each platform that a profile is written for. One that names none is checked for a PC. */
export function clientsFor({ client, match }: Sample, subject: Subject, profile: Profile): Client[] {
  const { loader, httpBoot } = subject.settings;
  const wantsHttp = httpBoot === "https" || profile.type === "iso" && loader !== undefined;
  const kinds = listOf(match?.client);
  const isUBoot = loader === "pxelinux" && profile.type !== "file" ||
    kinds.length > 0 && kinds.every((kind) => kind === "uboot");
  const kind = wantsHttp ? "uefi-http" : isUBoot ? "uboot" : "uefi";
  return platformsOf(profile, match, subject).map(({ arch, firmware }) =>
    firmware === "bios"
      ? { ...client, kind: "bios", archCode: 0 }
      : { ...client, kind, archCode: archCodeOf(arch, kind) }
  );
}

function platformsOf(profile: Profile, match: Match | undefined, { settings }: Subject): Platform[] {
  const table = Object.values(typeOf(profile).perArch(profile)).find(isByArch);
  const named = table ? Object.keys(table) : listOf(profile.arch);
  const wanted: readonly string[] = listOf(match?.arch);
  const isWanted = (name: string): boolean => wanted.length === 0 || wanted.includes(name === "bios" ? "x86_64" : name);
  const pc = settings.loader === "pxelinux" || match?.firmware === "bios" ? BIOS : DEFAULT_PLATFORM;
  if (named.length === 0 && wanted.length === 0) return [pc];
  const platforms = (named.length === 0 ? wanted : named.filter(isWanted))
    .map((name): Platform =>
      name === "bios" ? BIOS : name === "x86_64" ? pc : { arch: name as Arch, firmware: "uefi" }
    );
  const needsUefi = settings.loader === "uki" || settings.httpBoot === "https";
  return needsUefi && platforms.length > 1 ? platforms.filter(({ firmware }) => firmware === "uefi") : platforms;
}
