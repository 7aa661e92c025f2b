import type { Host } from "../../../infra/types/mod.ts";
import { listOf } from "../../../infra/values.ts";
import type { FileDiff, Group } from "./types.ts";

export const PLAN_LIMITS = {
  groups: 200,
  hostsPerGroup: 1000,
  /** Past this many, a host is rendered only if no other with the same change of settings has been. */
  rendered: 2000,
} as const;

type OpenGroup = { -readonly [K in keyof Group]: Group[K] } & { hosts: Group["hosts"][number][] };

/** One host's change, before it is rendered. */
export interface Entry extends Pick<Group, "action" | "when" | "settings" | "uses"> {
  readonly name: string;
  readonly host?: Host;
  readonly render: () => Promise<FileDiff[]>;
}

/** Groups the hosts that change in the same way, and renders as few of them as it can. */
export class Groups {
  omitted = 0;
  readonly #groups = new Map<string, OpenGroup>();
  /** The first group for each change of settings. */
  readonly #bySettings = new Map<string, OpenGroup>();
  #rendered = 0;

  get list(): Group[] {
    return [...this.#groups.values()];
  }

  add(entry: Entry): void | Promise<void> {
    const { action, when, settings, uses } = entry;
    const key = JSON.stringify([action, when, settings, uses]);
    const like = this.#bySettings.get(key);
    if (like && this.#rendered >= PLAN_LIMITS.rendered) return this.#join(like, entry);
    if (like || this.#groups.size < PLAN_LIMITS.groups) return this.#render(key, entry);
    this.omitted++;
  }

  async #render(settingsKey: string, entry: Entry): Promise<void> {
    const { action, when, settings, uses } = entry;
    const files = await entry.render();
    this.#rendered++;
    // A host whose profile has changed is listed even with no diff, because its kernel or other boot files may differ.
    const key = settingsKey + generalise(files, entry);
    let group = this.#groups.get(key);
    if (!group) {
      if (this.#groups.size >= PLAN_LIMITS.groups) return void this.omitted++;
      this.#groups.set(key, group = { action, count: 0, hosts: [], rendered: 0, when, settings, uses, files });
    }
    if (!this.#bySettings.has(settingsKey)) this.#bySettings.set(settingsKey, group);
    group.rendered++;
    this.#join(group, entry);
  }

  #join(group: OpenGroup, { name, host, action }: Entry): void {
    if (group.count++ >= PLAN_LIMITS.hostsPerGroup) return;
    group.hosts.push(host && action !== "change" ? { name, identity: identityOf(host).join(" ") } : { name });
  }
}

function identityOf({ mac, uuid, ip, ip6, serial }: Host): string[] {
  return [...listOf(mac), uuid, ip, ip6, serial].filter((text) => text !== undefined);
}

/** The lines that differ, with the host's own name and addresses taken out. */
function generalise(files: readonly FileDiff[], { name, host }: Entry): string {
  const changed = files.flatMap(({ name, diff }) => [name, ...diff.split("\n").filter((line) => /^[+-]/.test(line))]);
  const own = [name, ...host ? identityOf(host) : []].flatMap((text) => [text, text.replaceAll(":", "-")]);
  const pattern = new RegExp(`(?<![A-Za-z0-9])(${own.map(RegExp.escape).join("|")})(?![A-Za-z0-9])`, "gi");
  return changed.join("\n").replace(pattern, "\0");
}
