import type { Layer } from "../../infra/fleet_index.ts";
import type { Resolved } from "../../infra/schema/values.ts";
import type { Profile, Secret } from "../../infra/types/mod.ts";
import { isRecord, isSecret, listOf } from "../../infra/values.ts";
import { formatIpv4 } from "../../mod/net/ipv4.ts";
import type { Boot } from "../decide/decide.ts";
import { Refusal } from "../decide/refusal.ts";
import type { Subject } from "../decide/subject.ts";
import type { Escape } from "./templates.ts";
import type { Visit } from "./visit.ts";

export interface NetworkScope {
  readonly name: string;
  readonly subnet?: string;
  readonly prefix?: number;
  readonly netmask?: string;
  readonly router?: string;
  readonly dns: readonly string[];
  readonly ntp: readonly string[];
  readonly domain?: string;
}

/** Renders templates for one machine and one profile. */
export class Scope {
  readonly #names: object;

  constructor(readonly visit: Visit, readonly boot: Boot | undefined) {
    this.#names = lazy({
      host: () => hostScope(visit),
      network: () => networkScope(visit.subject),
      vars: () => withSecrets(varsOf(visit.subject, boot?.profile), (secret) => visit.readSecret(secret)),
      urls: () =>
        lazy({
          base: () => visit.origin(visit.systemTransport),
          static: () => `${visit.origin(visit.systemTransport)}/static`,
          render: () => visit.systemUrl(boot, "render"),
          done: () => visit.systemUrl(boot, "done"),
        }),
    });
  }

  render(text: string, escape: Escape): string {
    return this.visit.tools.templates.render(text, this.#names, escape);
  }

  /** Renders a template file whose text is stored in the revision. */
  renderFile(path: string, escape: Escape): string {
    const text = this.visit.index.compiled.texts[path];
    try {
      if (text === undefined) throw new Error("it could not be read");
      return this.render(text, escape);
    } catch (error) {
      if (error instanceof Error && !(error instanceof Refusal)) error.message = `template ${path}: ${error.message}`;
      throw error;
    }
  }

  /** Reads the secrets and renders the strings in an installer's settings. The answer file's generator escapes them. */
  resolve<T>(value: T): Resolved<T> {
    if (typeof value === "string") return this.render(value, String) as Resolved<T>;
    if (isSecret(value)) return this.visit.readSecret(value) as Resolved<T>;
    if (Array.isArray(value)) return value.map((item) => this.resolve(item)) as Resolved<T>;
    if (!isRecord(value)) return value as Resolved<T>;
    const entries = Object.entries(value).map(([key, item]) => [key, key === "template" ? item : this.resolve(item)]);
    return Object.fromEntries(entries);
  }
}

/** The layers that variables come from, weakest first: the profile's lie between the network's and the templates'. */
export function varLayers({ layers }: Subject, profile: Profile | undefined, name = ""): readonly Layer[] {
  return profile?.vars
    ? layers.toSpliced(2, 0, {
      section: "profiles",
      key: name,
      source: `profile ${name}`,
      settings: { vars: profile.vars },
    })
    : layers;
}

export function varsOf(subject: Subject, profile: Profile | undefined): Record<string, unknown> {
  const vars: Record<string, unknown> = {};
  for (const { settings } of varLayers(subject, profile)) {
    for (const name in settings.vars) {
      if (settings.vars[name] === null) delete vars[name];
      else vars[name] = settings.vars[name];
    }
  }
  return vars;
}

export function hostScope(visit: Visit): { name: string; mac: string; ip?: string } & Record<string, unknown> {
  visit.assertNamed();
  const { subject: { name, host }, client, platform, parts } = visit;
  const macs = host ? listOf(host.mac) : listOf(client.mac || undefined);
  return {
    name,
    // The card that is booting, which need not be the first.
    mac: client.mac || macs[0],
    macs,
    uuid: host?.uuid ?? client.uuid,
    ip: host?.ip ?? parts.address,
    ip6: host?.ip6,
    arch: platform.arch,
    firmware: platform.firmware,
    declared: host !== undefined,
  };
}

export function networkScope({ network }: Subject): NetworkScope | undefined {
  if (!network) return undefined;
  const { name, subnet, settings } = network;
  return {
    name,
    subnet: settings.subnet,
    prefix: subnet?.prefix,
    netmask: subnet && formatIpv4(subnet.mask),
    router: listOf(settings.router)[0],
    dns: listOf(settings.dns),
    ntp: listOf(settings.ntp),
    domain: settings.domain,
  };
}

/** Reads a secret only when a template uses it, so that an unused secret cannot get a public request refused. */
function withSecrets<T extends object>(values: T, read: (secret: Secret) => string): T {
  return new Proxy(values, {
    get(target, key): unknown {
      const value = target[key as keyof T];
      return isSecret(value) ? read(value) : typeof value === "object" && value ? withSecrets(value, read) : value;
    },
  });
}

/** An object whose values are made when they are first read. */
function lazy(makers: Record<string, () => unknown>): object {
  const made: Record<string, unknown> = {};
  return new Proxy(makers, {
    get: (_, key) => typeof key === "string" && Object.hasOwn(makers, key) ? made[key] ??= makers[key]() : undefined,
  });
}
