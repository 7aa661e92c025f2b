import assert from "node:assert/strict";
import { setImmediate } from "node:timers";
import { decodeArchive } from "../../../boot/operate/archive.ts";
import { makeBackup } from "../../../boot/operate/backup.ts";
import { Core } from "../../../boot/state/core.ts";
import { RecordCopy } from "../../../boot/state/record_copy.ts";
import { loadIdentity } from "../../../mod/pki/mod.ts";
import { skipTime } from "../../mod/clock.ts";
import { quickStore, run } from "../../mod/pki/support.ts";
import { tempDir } from "../../support/temp.ts";

const LEASES = 5000;

/** Each reading of a lease's `field` takes 0.1 ms on the clock. Gives the most readings between two turns of the event loop. */
async function longestRun(clock, state, field, work) {
  let [readings, longest, isDone] = [0, 0, false];
  for (const lease of state.all("lease").values()) {
    const value = lease[field];
    const get = () => (clock.skip(0.1), longest = Math.max(longest, ++readings), value);
    Object.defineProperty(lease, field, { get, enumerable: true, configurable: true });
  }
  const turn = () => (readings = 0, isDone || setImmediate(turn));
  turn();
  await work().finally(() => isDone = true);
  const found = longest;
  for (const lease of state.all("lease").values()) Object.defineProperty(lease, field, { value: lease[field] });
  return found;
}

Deno.test("work on all the leases leaves the thread free in between", async () => {
  using dir = tempDir();
  const core = await Core.open({ stateDir: dir.path });
  await using _close = { [Symbol.asyncDispose]: () => core.close() };
  const { state } = core;
  await Promise.all(
    Array.from(
      { length: LEASES },
      (_, n) =>
        state.transact((records) =>
          records.set("lease", `${n}`, { client: `c${n}`, host: `n${n}`, expires: n < 300 ? 1 : null })
        ),
    ),
  );
  using clock = skipTime();
  const works = {
    sweep: () => core.leases.sweep(),
    copy: () => new RecordCopy(state).save(),
    backup: async () => assert.equal((await decodeArchive(await makeBackup(core))).entries.length, LEASES - 300),
  };
  for (const [name, work] of Object.entries(works)) {
    const longest = await longestRun(clock, state, "expires", work);
    assert.ok(longest > 0 && longest < LEASES / 5, `the ${name} read ${longest} leases in one go`);
  }
  assert.equal(JSON.parse(Deno.readTextFileSync(`${dir.path}/last-records.json`)).lease.length, LEASES - 300);
});

Deno.test("a certificate on a stalled disk blocks nothing, and is read by one call at a time", async () => {
  using dir = tempDir();
  const { cert } = await quickStore(dir.path).ca();
  const paths = [`${dir.path}/stalled.pem`, `${dir.path}/ca.key`];
  await run("mkfifo", [paths[0]]);
  for (const _ of [1, 2]) {
    await assert.rejects(loadIdentity(...paths, { timeoutMs: 20 }), /the disk that holds .* does not answer/);
  }
  const waiting = loadIdentity(...paths, { timeoutMs: 60_000 });
  // A pipe gives its content once, so of several readers only one would get it.
  await Deno.writeTextFile(paths[0], cert);
  assert.equal((await waiting).cert, cert);
});
