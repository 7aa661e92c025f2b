import type { FleetIndex } from "../../infra/fleet_index.ts";
import type { Loader, Secret } from "../../infra/types/mod.ts";
import { urlLifetimeOf } from "../../infra/url_lifetime.ts";
import type { Platform } from "../../infra/values.ts";
import { loaderOf } from "../decide/ability.ts";
import { type Client, DEFAULT_PLATFORM, platformOf } from "../decide/client.ts";
import type { Boot } from "../decide/decide.ts";
import { Refusal } from "../decide/refusal.ts";
import type { Subject } from "../decide/subject.ts";
import type { Pass } from "../decide/ticket.ts";
import type { BootFiles } from "../media/boot_files.ts";
import type { Tools } from "./tools.ts";

export type Transport = "tftp" | "http" | "https";

/** A transport that is turned off has no port. */
export type Ports = Readonly<Partial<Record<Transport, number>>>;

export const DEFAULT_PORTS = { tftp: 69, http: 80, https: 443 } as const;

/** Where a machine reaches this service. It comes from our own interface, never from a header. */
export interface Site {
  readonly address: string;
  readonly ports: Ports;
}

export interface VisitParts {
  readonly index: FleetIndex;
  readonly subject: Subject;
  readonly site: Site;
  readonly pass: Pass;
  /** The machine's own address, where it is known. */
  readonly address?: string;
  /** Set while rendering a signed image for an undeclared machine. Its MAC and name must not appear in that. */
  readonly isAnonymous?: boolean;
  /** Set while rendering text that other machines can fetch or capture. No secret may appear in that. */
  readonly isPublic?: boolean;
}

export class SecretRefusal extends Refusal {
  constructor() {
    super(403, "it holds a secret, and those are served only at the URL that the machine itself is given");
  }
}

export function newPass(index: FleetIndex, trusted: boolean): Pass {
  return {
    expires: Math.ceil((Date.now() / 1000 + urlLifetimeOf(index.fleet)) / 60),
    nonce: Math.floor(Math.random() * 2 ** 21),
    trusted,
  };
}

/** One boot of a subject, on one revision. Everything that renders takes one, since it writes the boot's URLs. */
export class Visit {
  readonly index: FleetIndex;
  readonly client: Client;
  readonly subject: Subject;
  readonly platform: Platform;
  readonly loader: Loader;
  #last?: { boot: Boot | undefined; folder: string };

  constructor(readonly tools: Tools, readonly parts: VisitParts) {
    this.index = parts.index;
    this.client = parts.subject.client;
    this.subject = parts.subject;
    this.platform = platformOf(this.client) ?? DEFAULT_PLATFORM;
    this.loader = loaderOf(parts.subject.settings, this.client);
  }

  with(changes: Partial<VisitParts>): Visit {
    return new Visit(this.tools, { ...this.parts, ...changes });
  }

  withoutSecrets(): Visit {
    return this.with({ isPublic: true });
  }

  get files(): BootFiles {
    return this.tools.filesOf(this.index);
  }

  get isHttpsOnly(): boolean {
    return this.subject.settings.httpBoot === "https";
  }

  /** How a loader fetches its files. */
  get loaderTransport(): Transport {
    return this.isHttpsOnly ? "https" : this.parts.site.ports.http ? "http" : "tftp";
  }

  /** How the booted system fetches its answer files, and reports. */
  get systemTransport(): Transport {
    return this.subject.settings.installerUrls ?? this.subject.settings.httpBoot ?? "http";
  }

  readSecret(secret: Secret): string | Promise<string> {
    if (this.parts.isPublic || !this.parts.pass.trusted) throw new SecretRefusal();
    return this.tools.readSecret(secret, this.index.compiled.base);
  }

  /** The folder of this boot's files. Without `boot`, the profile is decided when a file is requested. */
  folder(boot?: Boot): string {
    if (this.#last && this.#last.boot === boot) return this.#last.folder;
    this.assertNamed();
    const { index, client, subject, parts } = this;
    const ticket = this.tools.tickets.write({
      ...parts.pass,
      revision: index.revision,
      client,
      network: subject.network?.place,
      rules: subject.rules,
      profile: boot && index.profilePlace(boot.name),
      step: boot?.step,
    });
    this.#last = { boot, folder: `b/${ticket}` };
    return this.#last.folder;
  }

  /** Such as `http://192.0.2.1`, with no final slash. */
  origin(transport: Transport): string {
    const { address, ports } = this.parts.site;
    const port = ports[transport];
    if (!port) throw new Refusal(503, `it needs ${transport.toUpperCase()}, which is turned off`);
    // The operator's own certificate may not name our IP address, so use its DNS name.
    const { cert, names } = this.index.fleet.tls ?? {};
    const host = transport === "https" && cert && names?.[0] || address;
    return `${transport}://${host.includes(":") ? `[${host}]` : host}${
      port === DEFAULT_PORTS[transport] ? "" : `:${port}`
    }`;
  }

  loaderUrl(boot: Boot | undefined, name: string): string {
    return `${this.origin(this.loaderTransport)}/${this.folder(boot)}/${name}`;
  }

  systemUrl(boot: Boot | undefined, name: string): string {
    return `${this.origin(this.systemTransport)}/${this.folder(boot)}/${name}`;
  }

  assertNamed(): void {
    if (!this.parts.isAnonymous) return;
    throw new Error(
      "a signed image for an undeclared machine cannot depend on who the machine says it is; declare the host",
    );
  }
}
