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
import { Refusal } from "../decide/refusal.ts";
import { identify, type Subject } from "../decide/subject.ts";

/** A host as the fleet sees it before it has said anything. */
export function subjectOfHost(index: FleetIndex, { host }: NamedHost): Subject {
  return identify(index, { mac: listOf(host.mac)[0] ?? "", uuid: host.uuid, kind: "uefi" });
}

/** The profile that a host would start to install at its next boot, if any. */
export function pendingInstall(index: FleetIndex, state: Pick<State, "get">, host: NamedHost): string | undefined {
  const steps = listOf(subjectOfHost(index, host).settings.install);
  return steps.length > 0 ? nextInstall(installRecord(state, host), steps) : undefined;
}

/** The changes that an install's record goes through. Each is on disk before anyone acts on it. */
export class Installs {
  constructor(readonly state: State) {}

  /**
   * Counts a boot that is about to run a step, and gives the attempt's number if the boot is a new one. This is the
   * last gate before an installer runs, so it refuses whenever it cannot prove that the step is still due.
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
        : new Refusal(503, `no install starts that cannot be recorded: ${messageOf(error)}`);
    }
  }

  /**
   * Ends a step, and gives the new record; or undefined when the step had ended already. `began` is the host in the
   * revision that the boot began on and `now` in the one in force: the install is over when either has no step left.
   */
  finish(began: Subject, now: Subject, step: Step): Promise<InstallRecord | undefined> {
    const hosts = [began, now].flatMap(({ name, host }) => host ? [{ name, host }] : []);
    return this.state.transact((transaction) => {
      const record = hosts[0] && installRecord(transaction, hosts[0]);
      if (!record || !isCurrent(record, step)) return undefined;
      const ended = {
        ...record,
        done: [...record.done, nextInstall(record, listOf(began.settings.install)) ?? ""],
        attempts: 0,
        lastBoot: undefined,
      };
      const finished = [began, now].some(({ settings }) => !nextInstall(ended, listOf(settings.install)));
      for (const host of hosts) writeInstall(transaction, host, { ...ended, finished });
      return { ...ended, finished };
    });
  }

  /** Starts a host's install again from its first step; or, with `finished`, marks it as needing none. */
  reset(host: NamedHost, finished = false): Promise<void> {
    return this.state.transact((transaction) => {
      const generations = identitiesOf(host).map((key) => transaction.get("install", key)?.generation ?? 0);
      writeInstall(transaction, host, { generation: Math.max(...generations) + 1, done: [], finished, attempts: 0 });
    });
  }

  /**
   * Copies each host's record to the names and MACs that a new revision gives it, and closes an install whose list has
   * shrunk to what is done. Without this, two edits in a row could lose the record or reopen it.
   */
  async reconcile(index: FleetIndex): Promise<void> {
    await this.#dropApprovals(index);
    if (this.state.all("install").size === 0) return;
    const mended = (reader: Pick<State, "get">, host: NamedHost): InstallRecord | undefined => {
      const record = installRecord(reader, host);
      if (record.updated === 0) return undefined;
      const finished = record.finished || record.done.length > 0 && !pendingInstall(index, reader, host);
      const isEverywhere = identitiesOf(host).every((key) => reader.get("install", key)?.updated === record.updated);
      return isEverywhere && finished === record.finished ? undefined : { ...record, finished };
    };
    const stale = [...index.hosts().filter((host) => mended(this.state, host))];
    for (let at = 0; at < stale.length; at += 1000) {
      await Promise.all(
        stale.slice(at, at + 1000).map((host) =>
          this.state.transact((transaction) => {
            const record = mended(transaction, host);
            if (record) writeInstall(transaction, host, record);
          })
        ),
      );
    }
  }

  /** An approval that outlived a machine's declaration would run its installer again once the host was removed. */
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
