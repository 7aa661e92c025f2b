import type { Node } from "../operate/node.ts";
import { Notifier } from "../operate/notify.ts";
import { ListenError } from "../serve/link.ts";
import type { Core } from "../state/core.ts";
import { removeContact, writeContact } from "./contact.ts";
import { Metrics } from "./metrics.ts";
import { type AdminOptions, AdminServer } from "./server.ts";

export type { AdminOptions };

const NOTIFY_GRACE_MS = 2000;

/** The operating side of a running service. Make it before the fleet is loaded, so that it hears every event. */
export class Admin {
  readonly #metrics: Metrics;
  readonly #notifier: Notifier;
  #server: AdminServer | undefined;

  constructor(readonly core: Core) {
    removeContact(core.database.dir);
    this.#metrics = new Metrics(core);
    this.#notifier = new Notifier(core);
  }

  get url(): string | undefined {
    return this.#server?.url;
  }

  /** With `false` there is no port, and commands are told so. */
  async listen(node: Pick<Node, "service" | "fleetFile">, options: AdminOptions | false): Promise<void> {
    const { core } = this;
    const metrics = (): string => this.#metrics.text(node.service?.transfers() ?? []);
    try {
      if (options) return void (this.#server = await AdminServer.start({ core, ...node }, options, metrics));
    } catch (error) {
      // Machines still boot when a port that nobody asked for cannot be had.
      if (!(error instanceof ListenError) || options && (options.address || options.cert)) throw error;
      core.events.emit({ kind: "admin", outcome: "failed", level: "error", message: error.message });
    }
    try {
      writeContact(core.database.dir, {});
    } catch {
      // Commands then say only that the folder is in use.
    }
  }

  async close(): Promise<void> {
    this.#server?.close();
    removeContact(this.core.database.dir);
    await this.#notifier.close(NOTIFY_GRACE_MS);
  }
}
