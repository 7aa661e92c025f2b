// Work on every host must let the event loop turn. The clock here advances with each record that is read, so these
// tests count work, and do not depend on the speed of the machine.
import assert from "node:assert/strict";
import { clearImmediate, setImmediate } from "node:timers";
import { bootsOfCard, undeclaredClient } from "../../../boot/decide/possible_boots.ts";
import { identify } from "../../../boot/decide/subject.ts";
import { listHosts, listLeases } from "../../../boot/operate/inventory.ts";
import { clashesOf } from "../../../boot/preview/plan/clashes.ts";
import { installsOf } from "../../../boot/preview/plan/installs.ts";
import { Installs } from "../../../boot/state/installs.ts";
import { Machines } from "../../../boot/state/machines.ts";
import { FleetIndex } from "../../../infra/fleet_index.ts";
import { memoryState } from "../../support/memory_state.ts";

const COUNT = 600;
const range = (count, make) => Array.from({ length: count }, (_, n) => make(n));
const mac = (n) => `52:54:00:00:${n.toString(16).padStart(4, "0").replace(/../, "$&:")}`;
const indexOf = (fleet) => new FleetIndex({ fleet, texts: {} });

/** It runs on from one test to the next, as a real clock does. */
let clock = 0;

/** The most entries that `work` reads before it lets other work run. Each takes 0.1 ms on the clock. */
async function longestRun(work) {
  let [reads, since, longest] = [0, 0, 0];
  const counted = (record) =>
    new Proxy(record, {
      get(target, key) {
        clock += 0.1;
        longest = Math.max(longest, ++reads - since);
        return target[key];
      },
    });
  const hosts = range(COUNT, (n) => [`n${n}`, counted({ mac: mac(n), install: "os" })]);
  const index = indexOf({ profiles: { os: { type: "linux" } }, hosts: Object.fromEntries(hosts) });
  const [state, machines] = [memoryState(), new Machines()];
  for (let n = 0; n < COUNT; n++) {
    const hardware = [`mac:${mac(n)}`];
    const record = { generation: 0, done: [], finished: true, attempts: 0, updated: 1, host: `n${n}`, hardware };
    for (const key of [`name:n${n}`, ...hardware]) state.all("install").set(key, counted(record));
    state.all("lease").set(`10.0.${n >> 8}.${n & 255}`, counted({ client: mac(n), expires: null }));
    state.all("approval").set(mac(COUNT + n), counted({ profile: "os" }));
    machines.hear(counted({ mac: mac(n), kind: "uefi" }), `n${n}`);
  }
  [reads, longest] = [0, 0];
  performance.now = () => clock;
  let immediate;
  (function turn() {
    since = reads;
    immediate = setImmediate(turn);
  })();
  try {
    await work({ index, state, machines });
  } finally {
    clearImmediate(immediate);
    delete performance.now;
  }
  assert.ok(reads >= COUNT, "it read too little to tell");
  return longest;
}

const leases = { addressesOf: () => [], holder() {} };

for (
  const [name, work] of Object.entries({
    "reconciling": ({ index, state }) => new Installs(state).reconcile(index),
    "finding installs": ({ index, state }) => installsOf(index, index, state),
    "finding clashes": ({ index, state }) => clashesOf(index, index, state),
    "listing hosts": ({ index, ...needs }) => listHosts({ ...needs, leases, fleets: { current: index } }, { limit: 1 }),
    "listing leases": (needs) => listLeases(needs, true),
  })
) {
  Deno.test(`${name} lets other work run`, async () => {
    const longest = await longestRun(work);
    assert.ok(longest < COUNT / 2, `${longest} reads in one go`);
  });
}

Deno.test("the work on rules does not grow with rules times networks", () => {
  let reads = 0;
  const count = 100;
  const networks = Object.fromEntries(range(count, (n) => [`w${n}`, { subnet: `10.0.${n}.0/24` }]));
  const rules = range(count, (n) => ({
    get match() {
      reads++;
      return { network: `w${n}` };
    },
  }));
  const index = indexOf({ networks, rules });
  for (const network of index.networks) {
    assert.deepEqual(identify(index, undeclaredClient(), network).rules, [network.place]);
  }
  assert.equal(bootsOfCard(index, undeclaredClient()).length, count + 1);
  assert.ok(reads < 20 * count, String(reads));
  const mixed = indexOf({ networks, rules: [...rules, ...range(count, (n) => ({ match: { vendorClass: `v${n}` } }))] });
  assert.equal(bootsOfCard(mixed, undeclaredClient(), { rulesOnce: true }).length, 2 * count + 1);
});
