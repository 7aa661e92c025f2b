import assert from "node:assert/strict";
import { Census, RECORDS_PER_SECOND } from "../../../boot/operate/census.ts";
import { FleetIndex } from "../../../infra/fleet_index.ts";
import { formatIpv4, ipv4 } from "../../../mod/net/ipv4.ts";

const fleet = { networks: { wide: { subnet: "198.18.0.0/15", pool: ["198.18.0.1", "198.19.255.254"] } } };

/** `read` counts the records that have been looked at. */
function storeOf(count) {
  const lease = { client: "", expires: null };
  const store = { read: 0, fleets: { current: new FleetIndex({ fleet, texts: {}, base: "/", sources: [] }) } };
  function* series(make) {
    for (let n = 1; n <= count; n++, store.read++) yield make(n);
  }
  const entries = () => series((n) => [formatIpv4(ipv4("198.18.0.0") + n), lease]);
  const machines = { all: () => series((n) => ({ stage: n % 2 ? "leased" : "kernel" })) };
  return Object.assign(store, { state: { all: () => ({ [Symbol.iterator]: entries, size: count }) }, machines });
}

Deno.test("a large store is counted in slices, once for all who ask", async () => {
  const count = RECORDS_PER_SECOND;
  const store = storeOf(count);
  const census = new Census(store);
  const answers = [census.take(), census.take()];
  assert.ok(store.read < count, "the leases were counted without a pause");
  const expected = {
    pools: [{ network: "wide", size: 131_070, used: count }],
    stages: { leased: count / 2, kernel: count / 2 },
  };
  assert.deepEqual([...await Promise.all(answers), await census.take()], [expected, expected, expected]);
  assert.equal(store.read, 2 * count);
});

Deno.test("a small store is counted afresh each time", async () => {
  const store = storeOf(10);
  const census = new Census(store);
  await census.take();
  await census.take();
  assert.equal(store.read, 40);
});
