import type { FleetIndex } from "../../infra/fleet_index.ts";
import type { StateReader } from "../../infra/store/mod.ts";
import type { ClientKind, Profile } from "../../infra/types/mod.ts";
import { listOf } from "../../infra/values.ts";
import { type Client, machineId, prefixesOf } from "./client.ts";
import { DEFAULT_ATTEMPTS, installRecord, nextInstall, type Step, stepOf } from "./install.ts";
import { layerOf, sourceOf, type Subject } from "./subject.ts";

/** A profile, chosen for one machine. */
export interface Boot {
  readonly name: string;
  readonly profile: Profile;
  /** Set when it runs as a step of an install. */
  readonly step?: Step;
}

export type Decision =
  | { readonly outcome: "boot"; readonly boot: Boot; readonly reason: string }
  /** Let the PXE ROM show the host's `pxeMenu`. */
  | { readonly outcome: "pxe-menu"; readonly reason: string }
  /** An address, and nothing to boot. */
  | { readonly outcome: "address" | "held" | "stopped"; readonly reason: string; readonly isFailure?: true }
  /** No answer at all. */
  | { readonly outcome: "ignore"; readonly reason: string };

/** What the remote authorizer said. */
export interface Verdict {
  readonly allowed: boolean;
  readonly reason: string;
  readonly profile?: string;
  readonly chain?: string;
}

/** All that a decision depends on besides the fleet and the client. */
export interface Circumstances {
  readonly state: StateReader;
  /** Why the records may be out of date. While it is set, no install starts. */
  readonly stateProblem?: string;
  readonly verdict?: Verdict;
  /** The item that was picked from the host's `pxeMenu`. */
  readonly choice?: string;
  /** Identifies the boot that is under way, so that an install's last allowed attempt can still fetch its files. */
  readonly nonce?: number;
}

/** The profile name shown when the authorizer gives a URL to chain to. No declared profile can have this name. */
export const AUTHORIZER_CHAIN = "(authorizer)";

/** The clients that can show a `pxeMenu`. */
export const PXE_MENU_KINDS: readonly ClientKind[] = ["uefi", "bios", "ipxe"];

/** What a machine is to do, and why. DHCP, TFTP, HTTP and `explain` all ask here. */
export function decide(index: FleetIndex, subject: Subject, now: Circumstances): Decision {
  const { client, settings, host, name } = subject;
  const boot = (profile: string, reason: string, step?: Step): Decision => {
    const found = index.profile(profile);
    if (!found) return { outcome: "address", reason: `${reason}, but the fleet has no such profile`, isFailure: true };
    return { outcome: "boot", boot: { name: profile, profile: found, step }, reason };
  };
  const declaredProfile = (): Decision =>
    boot(settings.profile!, `${sourceOf(subject, "profile")} sets profile ${settings.profile}`);

  const barred = whyBarred(index, client) ?? whyIgnored(subject);
  if (barred) return { outcome: "ignore", reason: barred };
  if (now.verdict && !now.verdict.allowed) return { outcome: "ignore", reason: now.verdict.reason };
  if (client.kind === "dhcp") {
    // Phones, switches and old PROMs use a boot file name without identifying themselves as boot clients.
    const isHeld = settings.hold || index.fleet.authorize && !now.verdict;
    if (settings.profile && !isHeld && index.profile(settings.profile)?.type === "file") return declaredProfile();
    return { outcome: "address", reason: "it is not a boot client" };
  }

  if (now.verdict?.profile) return boot(now.verdict.profile, `the authorizer chose profile ${now.verdict.profile}`);
  if (now.verdict?.chain) {
    const profile = { type: "chain", url: now.verdict.chain } as const;
    return {
      outcome: "boot",
      boot: { name: AUTHORIZER_CHAIN, profile },
      reason: "the authorizer chose a URL to chain to",
    };
  }

  const steps = host ? listOf(settings.install) : [];
  const record = steps.length > 0 ? installRecord(now.state, { name, host: host! }, index) : undefined;
  const next = record && nextInstall(record, steps);
  if (record && next) {
    if (now.stateProblem) {
      return { outcome: "stopped", reason: `install ${next} does not start, because ${now.stateProblem}` };
    }
    const isUnderWay = now.nonce !== undefined && now.nonce === record.lastBoot;
    if (record.attempts >= (settings.installAttempts ?? DEFAULT_ATTEMPTS) && !isUnderWay) {
      const reason =
        `install ${next} started ${record.attempts} times and never finished; fix the cause, then run: bootloom reinstall ${name}`;
      return { outcome: "stopped", reason };
    }
    const place = steps.length > 1 ? `, step ${record.done.length + 1} of ${steps.length},` : "";
    return boot(
      next,
      `${sourceOf(subject, "install")} sets install ${next}${place} and it has not finished`,
      stepOf(record),
    );
  }

  const approval = host ? undefined : now.state.get("approval", machineId(client));
  if (approval) return boot(approval.profile, `it was approved for profile ${approval.profile}`);
  if (settings.hold && !hasProfileByRule(subject)) {
    return {
      outcome: "held",
      reason: `it is not declared, and waits for: bootloom approve ${machineId(client)} PROFILE`,
    };
  }
  if (settings.pxeMenu && PXE_MENU_KINDS.includes(client.kind)) {
    const { items } = settings.pxeMenu;
    if (now.choice && items.includes(now.choice)) return boot(now.choice, `${now.choice} was picked from the PXE menu`);
    return { outcome: "pxe-menu", reason: `${sourceOf(subject, "pxeMenu")} sets a PXE menu` };
  }
  if (settings.profile) return declaredProfile();
  if (record) {
    return {
      outcome: "boot",
      boot: { name: "(disk)", profile: { type: "local" } },
      reason: "its install has finished, and it has no profile",
    };
  }
  return {
    outcome: "address",
    reason: host
      ? `host ${name} has no profile`
      : "it is not declared, and neither a rule nor unknownHosts gives it a profile",
  };
}

/** Whether the machine was meant to boot, and does not. */
export function isFailure(decision: Decision): boolean {
  return decision.outcome === "stopped" || "isFailure" in decision;
}

/** Why the access lists refuse a machine, if they do. */
export function whyBarred(index: FleetIndex, { mac, uuid }: Pick<Client, "mac" | "uuid">): string | undefined {
  const { allow, deny } = index;
  if (!allow && deny.size === 0) return undefined;
  const host = index.hostOf({ mac, uuid })?.host;
  const keys = [
    ...prefixesOf(mac),
    ...listOf(uuid),
    ...listOf(host?.uuid),
    ...listOf(host?.mac),
  ];
  const denied = keys.find((key) => deny.has(key));
  if (denied) return `access.deny lists ${denied}`;
  if (allow && !keys.some((key) => allow.has(key))) return "it is not in access.allow";
}

/** A rule that matches overrides `unknownHosts.ignore`, unless it says to ignore too. */
export function whyIgnored(subject: Subject): string | undefined {
  if (!subject.settings.ignore) return undefined;
  const { section, source } = layerOf(subject, "ignore")!;
  if (section !== "unknownHosts") return `${source} says to ignore it`;
  return subject.rules.length === 0 ? "it is not declared, and unknownHosts says to ignore it" : undefined;
}

/** Whether a rule, or a template that a rule extends, gives the machine its profile. */
function hasProfileByRule({ layers }: Subject): boolean {
  const from = layers.findLastIndex(({ settings }) => settings.profile !== undefined);
  return from >= 0 && layers.slice(from).find(({ section }) => section !== "templates")?.section === "rules";
}
