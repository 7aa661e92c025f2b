import assert from "node:assert/strict";
import { compileData, compileInSteps } from "../../infra/compile/mod.ts";
import { FleetError, formatFault } from "../../infra/fault.ts";

const SIZE = 300;
const named = (prefix, make) => Object.fromEntries(Array.from({ length: SIZE }, (_, n) => [prefix + n, make(n)]));
const macOf = (n) => `52:54:00:00:${n.toString(16).padStart(4, "0").replace(/../, "$&:")}`;

/** Every other host is outside the networks, and every rule names a network that does not exist. */
function largeFleet() {
  return {
    networks: named("net", (n) => ({ subnet: `10.${n >> 8}.${n & 255}.0/24`, subnet6: `fd00:${n + 1}::/64` })),
    hosts: named("n", (n) => ({ mac: macOf(n), ip: `${10 + n % 2}.${n >> 8}.${n & 255}.9`, ip6: `fd00:${n + 1}::9` })),
    rules: Object.values(named("", (n) => ({ match: { network: `unknown-network-${n}` } }))),
    access: { allow: Object.values(named("", macOf)) },
  };
}

/** How many items the searches, copies and key listings in `work` are given. */
function itemsVisited(work) {
  let count = 0;
  const methods = ["find", "some", "filter", "flatMap", "slice"].map((name) => [Array.prototype, name]);
  const originals = [...methods, [Object, "keys"]].map(([owner, name]) => {
    const original = owner[name];
    owner[name] = function (...args) {
      const result = original.apply(this, args);
      count += (owner === Object ? result : this).length;
      return result;
    };
    return () => owner[name] = original;
  });
  try {
    work();
  } finally {
    for (const restore of originals) restore();
  }
  return count;
}

Deno.test("validation does not go through the networks for each host, rule or network", () => {
  const fleet = largeFleet();
  const visited = itemsVisited(() => assert.equal(compileData(fleet, {}, "/").faults.length, SIZE * 1.5));
  assert.ok(visited < SIZE * SIZE / 2, `${visited} items`);
});

Deno.test("no step of validation takes in a whole section of the fleet", () => {
  const fleet = largeFleet();
  let reads = 0;
  const counted = (section) =>
    new Proxy(section, {
      get(target, key) {
        reads++;
        return target[key];
      },
    });
  for (const key of ["networks", "hosts", "rules"]) fleet[key] = counted(fleet[key]);
  fleet.access.allow = counted(fleet.access.allow);
  for (const _ of compileInSteps(fleet, {}, "/")) {
    assert.ok(reads < 20, `${reads} entries were read in one step`);
    reads = 0;
  }
});

Deno.test("a subnet that lies inside another is a fault of the one that is declared later", () => {
  const networks = {
    small: { subnet: "10.0.1.0/24" },
    wide: { subnet: "10.0.0.0/16", subnet6: "fd00::/48" },
    apart: { subnet: "10.1.0.0/24", subnet6: "fd00:0:0:1::/64" },
    twin: { subnet: "10.1.0.0/24" },
  };
  assert.deepEqual(compileData({ networks }, {}, "/").faults.map(formatFault), [
    "error: networks.wide.subnet: 10.0.0.0/16 overlaps network small; make the subnets distinct",
    "error: networks.apart.subnet6: fd00:0:0:1::/64 overlaps network wide; make the subnets distinct",
    "error: networks.twin.subnet: 10.1.0.0/24 overlaps network apart; make the subnets distinct",
  ]);
});

Deno.test("an error with a fault in every host keeps them all, and spells out the first", () => {
  const { faults } = compileData({ hosts: named("n", () => ({})) }, {}, "/");
  const error = new FleetError(faults);
  assert.equal(error.faults.length, SIZE);
  assert.match(error.message, /hosts\.n199: .*\n\.\.\. and 100 more$/);
});
