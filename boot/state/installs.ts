import type { FleetIndex, NamedHost } from "../../infra/fleet_index.ts";
import { forEachPaced } from "../../infra/pace.ts";
import type { InstallRecord, State, StateReader, Transaction } from "../../infra/store/mod.ts";
import { listOf } from "../../infra/values.ts";
import { Serial } from "../../mod/collections/serial.ts";
import { messageOf } from "../../mod/text/printable.ts";
import {
  DEFAULT_ATTEMPTS,
  installRecord,
  isCurrent,
  nameKey,
  nextInstall,
  NOT_STARTED,
  recordOfName,
  type Step,
} from "../decide/install.ts";
import { installStepsOf } from "../decide/possible_boots.ts";
import { Refusal } from "../decide/refusal.ts";
import type { Subject } from "../decide/subject.ts";
import { installOfBoot, isSameList, isWrittenFor, ownerOf, writeInstall } from "./install_owner.ts";

/** About one commit's worth, so that a lease never waits behind many. */
const CHANGES_AT_ONCE = 100;

/** The changes that an install's record goes through. Each is on disk before anyone acts on it. */
export class Installs {
  readonly #reconciling = new Serial();

  constructor(readonly state: Pick<State, "get" | "all" | "transact">) {}

  /**
   * Counts a boot that is about to run a step, and returns the attempt's number if the boot is a new one. This is the
   * last check before an installer runs, so it refuses whenever it cannot prove that the step is still due. `index` is
   * the revision in force, and `began` the machine in the revision that the boot began on.
   */
  async start(index: FleetIndex, began: Subject, step: Step, nonce: number): Promise<number | undefined> {
    try {
      return await this.state.transact((transaction) => {
        const { current, owner, record } = installOfBoot(transaction, index, began)!;
        if (!isCurrent(record, step)) throw new Refusal(410, "this install step has ended, and does not run again");
        if (record.lastBoot === nonce) return undefined;
        if (record.attempts >= (began.settings.installAttempts ?? DEFAULT_ATTEMPTS)) {
          throw new Refusal(
            410,
            `this install step has started ${record.attempts} times; run: bootloom reinstall ${
              (current ?? began).name
            }`,
          );
        }
        writeInstall(transaction, owner, { ...record, attempts: record.attempts + 1, lastBoot: nonce }, index);
        return record.attempts + 1;
      });
    } catch (error) {
      throw error instanceof Refusal
        ? error
        : new Refusal(503, `install not started: cannot write to the store: ${messageOf(error)}`);
    }
  }

  /**
   * Ends a step and returns the new record, or undefined if the step had ended already. `began` is the machine in the
   * revision that the boot began on, and `now` in `index`, the one in force. The install is over when either revision has no
   * step left for the host.
   */
  finish(index: FleetIndex, began: Subject, now: Subject, step: Step): Promise<InstallRecord | undefined> {
    return this.state.transact((transaction) => {
      const install = installOfBoot(transaction, index, began);
      if (!install || !isCurrent(install.record, step)) return undefined;
      const { current, owner, record } = install;
      // If the boot's revision has been pruned, `began` is from the one in force and may not have the step.
      const own = began.host ? listOf(began.settings.install) : [];
      const steps = nextInstall(record, own) ? own : stepsInForce(index, now, current, record);
      const ended = {
        ...record,
        done: [...record.done, nextInstall(record, steps) ?? ""],
        attempts: 0,
        lastBoot: undefined,
      };
      const finished = !nextInstall(ended, steps) || !nextInstall(ended, stepsInForce(index, now, current, ended));
      writeInstall(transaction, owner, { ...ended, finished }, index);
      return { ...ended, finished, host: current?.name };
    });
  }

  /** Starts a host's install again from its first step. With `finished`, marks the host as needing no install. */
  reset(host: NamedHost, finished = false): Promise<void> {
    const owner = ownerOf(host);
    return this.state.transact((transaction) => {
      const keys = [nameKey(host.name), ...owner.hardware];
      const generation = Math.max(...keys.map((key) => transaction.get("install", key)?.generation ?? 0)) + 1;
      const { hardware, former } = installRecord(transaction, host);
      const own = isSameList(hardware, owner.hardware) && { hardware, former };
      writeInstall(transaction, owner, { generation, done: [], finished, attempts: 0, ...own });
    });
  }

  /**
   * Copies each host's record to the name, MACs and UUID that a new revision gives it, and marks an install as finished
   * if an edit has removed its remaining steps. Without this, a second edit could lose the record or reopen it.
   */
  reconcile(index: FleetIndex): Promise<void> {
    // One at a time, so that the work for an older revision cannot undo that for a newer one.
    return this.#reconciling.run(async () => {
      await this.#dropApprovals(index);
      if (this.state.all("install").size === 0) return;
      await this.#moveRecords(index);
      await this.#freeNames(index);
    });
  }

  #moveRecords(index: FleetIndex): Promise<void> {
    return this.#correct(index.hosts(), (reader, host) => {
      const record = installRecord(reader, host, index);
      if (record === NOT_STARTED) return undefined;
      const finished = record.finished ||
        record.done.length > 0 && !nextInstall(record, installStepsOf(index, host.host, record));
      const owner = ownerOf(host);
      if (finished === record.finished && isWrittenFor(reader, owner, record)) return undefined;
      return (transaction) => writeInstall(transaction, owner, { ...record, finished }, index);
    });
  }

  /** Deletes the record under a name that its machine has left, so that the next machine with that name does not get it. */
  #freeNames(index: FleetIndex): Promise<void> {
    const prefix = nameKey("");
    return this.#correct(this.state.all("install").keys(), (reader, key) => {
      if (!key.startsWith(prefix) || recordOfName(reader, key.slice(prefix.length), index)) return undefined;
      return (transaction) => transaction.delete("install", key);
    });
  }

  /** Deletes the approvals of declared hosts. Otherwise removing the host would run its approved installer again. */
  async #dropApprovals(index: FleetIndex): Promise<void> {
    const approvals = this.state.all("approval");
    const drop = (id: string) => (transaction: Transaction): void => transaction.delete("approval", id);
    await this.#correct(approvals.keys(), (_, id) => index.hostWith(id) && drop(id));
    if (approvals.size === 0) return;
    // A host that is declared by its UUID was approved by its MAC, and its lease has both.
    await this.#correct(
      this.state.all("lease").values(),
      (_, { client, uuid }) => approvals.has(client) ? index.hostWith(uuid) && drop(client) : undefined,
    );
  }

  /** Makes the change that `fix` returns for each item, if any. It is asked again inside the transaction. */
  async #correct<T>(
    items: Iterable<T>,
    fix: (reader: StateReader, item: T) => ((transaction: Transaction) => void) | undefined,
  ): Promise<void> {
    const batch: T[] = [];
    const commit = async (): Promise<void> => {
      await Promise.all(batch.splice(0).map((item) => this.state.transact((one) => fix(one, item)?.(one))));
    };
    await forEachPaced(items, (item) => {
      if (fix(this.state, item) && batch.push(item) >= CHANGES_AT_ONCE) return commit();
    });
    await commit();
  }
}

/**
 * The host's steps in the revision in force. `now` is identified from a boot's URL, which holds only part of what
 * rules match on, so the card's other possible boots count too. If the card has no install, the steps of
 * the host's other cards are used.
 */
function stepsInForce(
  index: FleetIndex,
  now: Subject,
  current: NamedHost | undefined,
  record: InstallRecord,
): readonly string[] {
  const steps = now.host ? listOf(now.settings.install) : [];
  if (!current || nextInstall(record, steps)) return steps;
  const ofCard = installStepsOf(index, current.host, record, [now.client]);
  return ofCard.length > 0 ? ofCard : installStepsOf(index, current.host, record);
}
