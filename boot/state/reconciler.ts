import type { FleetIndex } from "../../infra/fleet_index.ts";
import type { InstallRecord, State } from "../../infra/store/mod.ts";
import { hardwareOf, hostWithKey, nameKey } from "../decide/install.ts";
import { isSameList } from "./install_owner.ts";
import type { Installs } from "./installs.ts";
import type { FleetInForce } from "./live_fleet.ts";

const NAME_PREFIX = nameKey("");

export interface ReconcilerNeeds {
  readonly state: Pick<State, "watch" | "problem">;
  readonly fleets: FleetInForce;
  readonly installs: Pick<Installs, "reconcile">;
}

/**
 * Decides when the install records need a pass over every host: once for each revision, and again after a record has
 * been written for another revision, as by a node that had not yet seen a rename.
 */
export class Reconciler {
  /** How many records have been written for another revision. */
  #strays = 0;
  #done: { readonly index: FleetIndex; readonly strays: number } | undefined;

  constructor(readonly needs: ReconcilerNeeds) {
    needs.state.watch("install", (key, record) => {
      if (record && isStray(needs.fleets.current, key, record)) this.#strays++;
    });
  }

  async run(): Promise<void> {
    const [index, strays] = [this.needs.fleets.current, this.#strays];
    if (this.#done?.index === index && this.#done.strays === strays || this.needs.state.problem) return;
    await this.needs.installs.reconcile(index);
    this.#done = { index, strays };
  }
}

/** Whether a record names another host, or other hardware, than the host that has its key. */
function isStray(index: FleetIndex, key: string, { host, hardware }: InstallRecord): boolean {
  if (!hardware) return false;
  const owner = key.startsWith(NAME_PREFIX) ? index.hostNamed(key.slice(NAME_PREFIX.length)) : hostWithKey(index, key);
  return owner !== undefined && (owner.name !== host || !isSameList(hardware, hardwareOf(owner.host)));
}
