import type { FleetIndex, NamedHost } from "../../infra/fleet_index.ts";
import type { InstallRecord, State } from "../../infra/store/mod.ts";
import { listOf } from "../../infra/values.ts";
import { messageOf } from "../../mod/text/printable.ts";
import {
  DEFAULT_ATTEMPTS,
  identitiesOf,
  installRecord,
  isCurrent,
  nextInstall,
  type Step,
  writeInstall,
} from "../decide/install.ts";
import { cardsOf, installStepsOf } from "../decide/possible_boots.ts";
import { Refusal } from "../decide/refusal.ts";
import type { Subject } from "../decide/subject.ts";

/** The changes that an install's record goes through. Each is on disk before anyone acts on it. */
export class Installs {
  constructor(readonly state: Pick<State, "get" | "all" | "transact">) {}

  /**
   * Counts a boot that is about to run a step, and returns the attempt's number if the boot is a new one. This is the
   * last check before an installer runs, so it refuses whenever it cannot prove that the step is still due.
   */
  async start({ name, host, settings }: Subject, step: Step, nonce: number): Promise<number | undefined> {
    const named = { name, host: host! };
    try {
      return await this.state.transact((transaction) => {
        const record = installRecord(transaction, named);
        if (!isCurrent(record, step)) throw new Refusal(410, "this install step has ended, and does not run again");
        if (record.lastBoot === nonce) return undefined;
        if (record.attempts >= (settings.installAttempts ?? DEFAULT_ATTEMPTS)) {
          throw new Refusal(
            410,
            `this install step has started ${record.attempts} times; run: bootloom reinstall ${name}`,
          );
        }
        writeInstall(transaction, named, { ...record, attempts: record.attempts + 1, lastBoot: nonce });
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
    const [before, after] = [began, now].map(({ name, host }) => host && { name, host });
    const current = after ?? (before && successorOf(index, before));
    const hosts = [before, current].filter((host) => host !== undefined);
    return this.state.transact((transaction) => {
      const record = hosts[0] && installRecord(transaction, hosts[0]);
      if (!record || !isCurrent(record, step)) return undefined;
      // If the boot's revision has been pruned, `began` is from the one in force and may not have the step.
      const own = listOf(began.settings.install);
      const steps = nextInstall(record, own) ? own : stepsInForce(index, now, current, record);
      const ended = {
        ...record,
        done: [...record.done, nextInstall(record, steps) ?? ""],
        attempts: 0,
        lastBoot: undefined,
      };
      const finished = !nextInstall(ended, steps) || !nextInstall(ended, stepsInForce(index, now, current, ended));
      for (const host of hosts) writeInstall(transaction, host, { ...ended, finished });
      return { ...ended, finished };
    });
  }

  /** Starts a host's install again from its first step. With `finished`, marks the host as needing no install. */
  reset(host: NamedHost, finished = false): Promise<void> {
    return this.state.transact((transaction) => {
      const generations = identitiesOf(host).map((key) => transaction.get("install", key)?.generation ?? 0);
      writeInstall(transaction, host, { generation: Math.max(...generations) + 1, done: [], finished, attempts: 0 });
    });
  }

  /**
   * Copies each host's record to the name, MACs and UUID that a new revision gives it, and marks an install as finished
   * if an edit has removed its remaining steps. Without this, a second edit could lose the record or reopen it.
   */
  async reconcile(index: FleetIndex): Promise<void> {
    await this.#dropApprovals(index);
    if (this.state.all("install").size === 0) return;
    const corrected = (reader: Pick<State, "get">, host: NamedHost): InstallRecord | undefined => {
      const record = installRecord(reader, host);
      if (record.updated === 0) return undefined;
      const finished = record.finished ||
        record.done.length > 0 && !nextInstall(record, installStepsOf(index, host.host, record));
      const isEverywhere = identitiesOf(host).every((key) => reader.get("install", key)?.updated === record.updated);
      return isEverywhere && finished === record.finished ? undefined : { ...record, finished };
    };
    const stale = [...index.hosts().filter((host) => corrected(this.state, host))];
    for (let at = 0; at < stale.length; at += 1000) {
      await Promise.all(
        stale.slice(at, at + 1000).map((host) =>
          this.state.transact((transaction) => {
            const record = corrected(transaction, host);
            if (record) writeInstall(transaction, host, record);
          })
        ),
      );
    }
  }

  /** Deletes the approvals of declared hosts. Otherwise removing the host would run its approved installer again. */
  async #dropApprovals(index: FleetIndex): Promise<void> {
    const approvals = this.state.all("approval");
    if (approvals.size === 0) return;
    // A host that is declared by its UUID was approved by its MAC, and its lease has both.
    const byUuid = this.state.all("lease").values().filter(({ client, uuid }) =>
      approvals.has(client) && index.hostWith(uuid)
    );
    const declared = [...approvals.keys().filter((id) => index.hostWith(id)), ...byUuid.map(({ client }) => client)];
    for (let at = 0; at < declared.length; at += 200) {
      await this.state.transact((transaction) => {
        for (const id of declared.slice(at, at + 200)) transaction.delete("approval", id);
      });
    }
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

/** The host in force that shares a name, a MAC or a UUID, and so an install record, with one of an older revision. */
function successorOf(index: FleetIndex, { name, host }: NamedHost): NamedHost | undefined {
  return index.hostNamed(name) ?? cardsOf(host).map((card) => index.hostOf(card)).find(Boolean);
}
