import type { Layer } from "../../infra/fleet_index.ts";
import type { Resolved } from "../../infra/schema/values.ts";
import type { Profile, Secret } from "../../infra/types/mod.ts";
import { isRecord, isSecret, listOf } from "../../infra/values.ts";
import { formatIpv4 } from "../../mod/net/ipv4.ts";
import type { Boot } from "../decide/decide.ts";
import { Refusal } from "../decide/refusal.ts";
import type { Subject } from "../decide/subject.ts";
import { type Escape, isTemplate } from "./templates.ts";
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

/** Liquid cannot wait for a value. So a secret that needs a read ends the render, which starts again after the read. */
class SecretNotRead extends Refusal {
  constructor(readonly secret: Secret, readonly reading: Promise<string>) {
    super(503, "a secret has not been read yet");
    // A render that fails for another reason drops this error, and the read with it.
    reading.catch(() => {});
  }
}

/** Renders templates for one machine and one profile. */
export class Scope {
  readonly #names: object;
  /** The secrets that have been read from files for this scope. */
  #secrets: Map<Secret, string> | undefined;

  constructor(readonly visit: Visit, readonly boot: Boot | undefined) {
    this.#names = lazy({
      host: () => hostScope(visit),
      network: () => networkScope(visit.subject),
      vars: () => withSecrets(varsOf(visit.subject, boot?.profile), (secret) => this.#secret(secret)),
      urls: () =>
        lazy({
          base: () => visit.origin(visit.systemTransport),
          static: () => `${visit.origin(visit.systemTransport)}/static`,
          render: () => visit.systemUrl(boot, "render"),
          done: () => visit.systemUrl(boot, "done"),
        }),
    });
  }

  async render(text: string, escape: Escape): Promise<string> {
    while (true) {
      try {
        return await this.visit.tools.templates.render(text, this.#names, escape);
      } catch (error) {
        if (!(error instanceof SecretNotRead)) throw error;
        (this.#secrets ??= new Map()).set(error.secret, await error.reading);
      }
    }
  }

  /** Renders a template file whose text is stored in the revision. */
  async renderFile(path: string, escape: Escape): Promise<string> {
    const text = this.visit.index.compiled.texts[path];
    try {
      if (text === undefined) throw new Error("it could not be read");
      return await this.render(text, escape);
    } catch (error) {
      if (error instanceof Error && !(error instanceof Refusal)) error.message = `template ${path}: ${error.message}`;
      throw error;
    }
  }

  /** Reads the secrets and renders the strings in an installer's settings. The answer file's generator escapes them. */
  async resolve<T>(value: T): Promise<Resolved<T>> {
    if (typeof value === "string") return await this.render(value, String) as Resolved<T>;
    if (isSecret(value)) return await this.visit.readSecret(value) as Resolved<T>;
    if (!Array.isArray(value) && !isRecord(value)) return value as Resolved<T>;
    const entries: [string, unknown][] = [];
    for (const [key, item] of Object.entries(value)) {
      const isPlain = typeof item === "string" && !isTemplate(item) || key === "template";
      entries.push([key, isPlain ? item : await this.resolve(item)]);
    }
    return (Array.isArray(value) ? entries.map(([, item]) => item) : Object.fromEntries(entries)) as Resolved<T>;
  }

  #secret(secret: Secret): string {
    const text = this.#secrets?.get(secret) ?? this.visit.readSecret(secret);
    if (typeof text === "string") return text;
    throw new SecretNotRead(secret, text);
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
