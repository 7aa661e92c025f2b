import type { Database } from "../../infra/store/mod.ts";
import { Census } from "../operate/census.ts";
import { Gate } from "../operate/gate.ts";
import { LocalControl } from "../operate/local.ts";
import type { Node } from "../operate/node.ts";
import { Notifier, type NotifyNeeds } from "../operate/notify.ts";
import { ListenError } from "../serve/link.ts";
import { adminApp } from "./app.ts";
import { removeContact, writeContact } from "./contact.ts";
import { Metrics, type MetricsNeeds } from "./metrics.ts";
import { type AdminOptions, AdminServer } from "./server.ts";

export type { AdminOptions };

const NOTIFY_GRACE_MS = 2000;

/** A service's metrics, notifications and admin port. Make it before loading the fleet, so that it sees every event. */
export class Admin {
  readonly #stateDir: string;
  readonly #metrics: Metrics;
  readonly #notifier: Notifier;
  #server: AdminServer | undefined;

  constructor(needs: MetricsNeeds & NotifyNeeds & { readonly database: Pick<Database, "dir"> }) {
    this.#stateDir = needs.database.dir;
    removeContact(this.#stateDir);
    this.#metrics = new Metrics(needs);
    this.#notifier = new Notifier(needs);
  }

  get url(): string | undefined {
    return this.#server?.url;
  }

  /** With `false` no port is opened, and the contact file tells commands that there is none. */
  async listen(node: Node, options: AdminOptions | false): Promise<void> {
    try {
      if (options) return void (this.#server = await this.#serve(node, options));
    } catch (error) {
      // If the operator did not ask for this port, failing to open it must not stop machines from booting.
      if (!(error instanceof ListenError) || options && (options.address || options.cert)) throw error;
      node.core.events.emit({ kind: "admin", outcome: "failed", level: "error", message: error.message });
    }
    try {
      writeContact(this.#stateDir, {});
    } catch {
      // Commands then say only that the folder is in use.
    }
  }

  async close(): Promise<void> {
    this.#server?.close();
    removeContact(this.#stateDir);
    await this.#notifier.close(NOTIFY_GRACE_MS);
  }

  #serve(given: Node, options: AdminOptions): Promise<AdminServer> {
    const { core, service } = given;
    const gate = new Gate(core.state);
    // All requests share this object, and with it the caches that it holds.
    const node = { ...given, gate, census: new Census(core) };
    const metrics = async (): Promise<string> =>
      this.#metrics.text(await node.census.take(), service?.transfers() ?? [], node.fileStatus?.());
    return AdminServer.start(core, options, gate.runToken, (isName) =>
      adminApp({
        gate,
        isName,
        events: core.events,
        secrets: core.secrets,
        controlFor: (caller) => new LocalControl(node, caller),
        metrics,
      }));
  }
}
