import { setTimeout as sleep } from "node:timers/promises";
import { Serial } from "../../mod/collections/serial.ts";
import type { Backend } from "./backend.ts";
import { type Database, StoreError } from "./database.ts";
import { Follower } from "./follower.ts";
import { Group, type Job } from "./group.ts";
import { History } from "./history.ts";
import type { Mirror } from "./mirror.ts";
import { type CheckedGroup, planRound } from "./round.ts";

/** A job is given up when it has failed this often and waited this long. By then its client has stopped waiting. */
const GIVE_UP = { failures: 5, ms: 10_000 } as const;
/** A node whose clocked commit failed needs four round trips to retry, so after one a node pauses for up to this many. */
const REST_ROUND_TRIPS = 6;
const MAX_REST_MS = 200;
/**
 * The store flushes its disk for each commit, and a commit checks only nine records. So a long queue is first tried as
 * one commit that checks whole tables. If another node is writing to them, that is not tried again for a while.
 */
const BULK = { jobs: 24, pauseMs: 5000 } as const;

type Finish = (group: Group) => void;

interface Failure {
  readonly group: CheckedGroup;
  readonly checks: readonly Deno.AtomicCheck[];
}

/**
 * A store that other nodes write to as well. A commit checks the versionstamps of the records that its jobs used, so it
 * is safe however far behind the mirror is. If a check fails, the node catches up and runs those jobs again.
 */
export class SharedBackend implements Backend {
  readonly #commits = new Serial();
  readonly #history: History;
  readonly #follower: Follower;
  #restsUntil = 0;
  #noBulkUntil = 0;
  /** Whether this node has written a table's guard without checking it, and has not caught up since. */
  #hasUnreadGuards = false;

  constructor(readonly database: Database, readonly mirror: Mirror, logEntriesKept?: number) {
    this.#history = new History(database, logEntriesKept);
    this.#follower = new Follower(this.#history, mirror, this.#commits);
  }

  get isLoaded(): boolean {
    return this.#follower.position !== undefined;
  }

  get readingSince(): number | undefined {
    return this.#follower.busySince;
  }

  sync(): Promise<void> {
    return this.#follower.sync();
  }

  whenWhole(take: () => void): Promise<void> {
    return this.#follower.whenWhole(take);
  }

  async commit(jobs: readonly Job[], finish: Finish): Promise<void> {
    const rest = this.#restsUntil - performance.now();
    if (rest >= 1) await sleep(rest);
    // Jobs that arrive together get here one by one, and should be planned together.
    await Promise.resolve();
    const isBulk = jobs.length >= BULK.jobs && performance.now() >= this.#noBulkUntil;
    if (isBulk && this.#hasUnreadGuards) await this.#catchUp();
    const failed: Failure[] = [];
    const isDone = await this.#commits.run(async () => {
      if (!this.#follower.isReady) return false;
      return await (this.database.hasClockedNodes
        ? this.#clocked(jobs, finish)
        : this.#round(jobs, finish, isBulk, failed));
    });
    if (isDone) return;
    await this.#catchUp();
    // If a check fails again though the history shows no change, the store has been put back to an older copy of itself.
    const isUnexplained = ({ group, checks }: Failure): boolean =>
      group.jobs[0].failures > 1 &&
      this.#checksOf(group).every(({ versionstamp }, place) => versionstamp === checks[place].versionstamp);
    if (failed.some(isUnexplained)) this.#follower.distrust();
  }

  async #catchUp(): Promise<void> {
    await this.sync();
    this.#hasUnreadGuards = false;
  }

  /** Sends logged commits side by side. Returns false if the mirror must catch up before the next round. */
  async #round(jobs: readonly Job[], finish: Finish, isBulk: boolean, failed: Failure[]): Promise<boolean> {
    const { commits, answered, needsSync } = planRound(this.mirror, jobs, this.#follower.currentAt, isBulk);
    finish(answered);
    const results = await Promise.allSettled(commits.map(async (group) => {
      const checks = this.#checksOf(group);
      const stamp = await this.#history.commitLogged(group, checks);
      if (stamp) {
        this.#follower.accept(group, group.guards.intersection(group.checks), stamp);
        this.#hasUnreadGuards ||= !group.isWide;
        return finish(group);
      }
      if (isBulk) return void (this.#noBulkUntil = performance.now() + BULK.pauseMs);
      failed.push({ group, checks });
      countFailure(group, finish);
    }));
    for (const result of results) if (result.status === "rejected") throw result.reason;
    return !needsSync && failed.length === 0;
  }

  /** Commits as the first release does, so that its nodes can follow without reading everything again. */
  async #clocked(jobs: readonly Job[], finish: Finish): Promise<boolean> {
    const group = Group.of(this.mirror, jobs);
    if (group.writes.size === 0) {
      const current = group.jobs.filter(({ since }) => since < this.#follower.currentAt);
      const answered = current.length === group.jobs.length ? group : Group.of(this.mirror, current);
      if (answered.writes.size === 0) finish(answered);
      return answered === group;
    }
    const started = performance.now();
    const position = await this.#history.commitClocked(group, this.#follower.position!);
    if (!position) {
      countFailure(group, finish);
      return false;
    }
    this.#follower.accept(group, [], position.stamp);
    this.#follower.advance(position);
    const now = performance.now();
    this.#restsUntil = now + Math.min(MAX_REST_MS, Math.random() * REST_ROUND_TRIPS * (now - started));
    finish(group);
    return true;
  }

  /** The identity is checked because an absent record is absent from an empty store too. Clocked commits write no guards. */
  #checksOf({ checks, isWide }: CheckedGroup): Deno.AtomicCheck[] {
    const { identity, noneClocked } = this.#follower.position!;
    return [identity, ...isWide ? [noneClocked] : [], ...checks.values().map((id) => this.#follower.checkOf(id))];
  }
}

function countFailure({ jobs }: Group, finish: Finish): void {
  const lost = new Group();
  for (const job of jobs) {
    if (++job.failures < GIVE_UP.failures || performance.now() - job.since < GIVE_UP.ms) continue;
    const error = new StoreError(`a change lost to other nodes' commits ${job.failures} times in a row`);
    lost.add(job, () => job.reject(error), new Map());
  }
  finish(lost);
}
