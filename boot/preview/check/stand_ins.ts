// A template needs a whole machine to render. These fill in what a possible boot leaves open.
import type { Path } from "../../../infra/fault.ts";
import type { FleetIndex } from "../../../infra/fleet_index.ts";
import type { IndexedNetwork } from "../../../infra/network.ts";
import { typeOf } from "../../../infra/profile_types.ts";
import type { Arch, Match, Profile } from "../../../infra/types/mod.ts";
import { isByArch, listOf, type Platform } from "../../../infra/values.ts";
import { archCodeOf, type Client, DEFAULT_PLATFORM } from "../../decide/client.ts";
import { ANY_MAC, type PossibleBoot, wholeMac } from "../../decide/possible_boots.ts";
import { identify, type Subject } from "../../decide/subject.ts";

const BIOS: Platform = { arch: "x86_64", firmware: "bios" };

/** A host's card, with no architecture code. A host that is declared by UUID alone still has a MAC, so it gets one. */
export function hostClient(index: FleetIndex, { mac, uuid }: Client): Client {
  return { mac: mac || (index.hostWith(ANY_MAC) ? "" : ANY_MAC), uuid, kind: "uefi" };
}

/** An undeclared machine, with a MAC that the match accepts. */
export function undeclaredStandIn(match?: Match): Client {
  const mac = match ? wholeMac(listOf(match.mac)[0] ?? "") : ANY_MAC;
  return { mac, uuid: "02000000-0000-4000-8000-000000000000", kind: "uefi" };
}

/** The client's boot under the rules that match it, and under `rule` whether that matches or not. */
export function standIn(
  index: FleetIndex,
  client: Client,
  network: IndexedNetwork | undefined,
  rule?: number,
): PossibleBoot {
  let subject = identify(index, client, network);
  if (rule !== undefined && !subject.rules.includes(rule)) {
    subject = identify(index, client, network, [...subject.rules, rule].sort((a, b) => a - b));
  }
  return { subject, when: "", rule };
}

/** Where in the fleet a fault of this boot is reported. */
export function pathOf({ subject, rule }: PossibleBoot): Path {
  return rule !== undefined ? ["rules", rule] : subject.host ? ["hosts", subject.name] : ["unknownHosts"];
}

/** The match of the rule that the boot assumes, if it assumes one. */
export function matchOf({ fleet }: FleetIndex, rule: number | undefined): Match | undefined {
  return rule === undefined ? undefined : fleet.rules![rule].match;
}

/** A client for each platform that a profile is written for. A profile that names none is checked for a PC. */
export function clientsFor(subject: Subject, match: Match | undefined, profile: Profile): Client[] {
  const { client } = subject;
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
