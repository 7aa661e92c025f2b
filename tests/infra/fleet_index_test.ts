import assert from "node:assert/strict";
import { FleetIndex } from "../../infra/fleet_index.ts";
import { SubnetTable } from "../../infra/network.ts";
import { ipv4 } from "../../mod/net/ipv4.ts";
import { parseIpv6 } from "../../mod/net/ipv6.ts";

function indexOf(fleet) {
  return new FleetIndex({ fleet, texts: {}, base: "/fleet", sources: [] });
}

Deno.test("each of 1,000 networks is found by its first and last address, and none between them", () => {
  // 7 and 1,000 have no common factor, so this is every number once, out of order.
  const numbers = Array.from({ length: 1000 }, (_, n) => n * 7 % 1000);
  const [v4, v6] = [(n) => `${126 + (n >> 8)}.0.${n & 255}`, (n) => `2001:db8:${n}:`];
  const index = indexOf({
    networks: Object.fromEntries(numbers.map((n) => [`n${n}`, { subnet: `${v4(n)}.0/25`, subnet6: `${v6(n)}:/112` }])),
  });
  for (const n of numbers) {
    const inside = [`${v4(n)}.0`, ipv4(`${v4(n)}.127`), `${v6(n)}:`, parseIpv6(`${v6(n)}:ffff`)];
    for (const address of inside) assert.equal(index.networkOf(address).name, `n${n}`);
    for (const address of [`${v4(n)}.128`, `${v6(n)}:1:0`]) assert.equal(index.networkOf(address), undefined);
  }
  for (const address of ["0.0.0.0", "255.255.255.255", "::", "a name", undefined]) {
    assert.equal(index.networkOf(address), undefined);
  }
  let comparisons = 0;
  const table = new SubnetTable(index.networks, ({ subnet }) => [subnet.base, subnet.broadcast]);
  assert.equal(table.find({ valueOf: () => (comparisons++, ipv4(`${v4(999)}.1`)) }).name, "n999");
  assert.ok(comparisons <= 20, `${comparisons} comparisons`);
});

Deno.test("in a fleet whose subnets overlap, every address of the outer one is in a network", () => {
  const index = indexOf({
    networks: { a: { subnet: "10.0.0.0/24" }, outer: { subnet: "10.0.0.0/8" }, b: { subnet: "10.5.0.0/24" } },
  });
  for (const address of ["10.0.0.1", "10.1.0.0", "10.9.0.0"]) assert.equal(index.networkOf(address).name, "outer");
});

Deno.test("the networks beside one are those on its link", () => {
  const index = indexOf({ networks: { a: { link: "x" }, b: {}, c: { link: "x" }, d: {}, e: { link: "y" } } });
  const beside = index.networks.map((network) => index.networksBeside(network).map(({ name }) => name).join(""));
  assert.deepEqual(beside, ["ac", "b", "ac", "d", "e"]);
});

Deno.test("a profile's place is its position among the names", () => {
  const index = indexOf({ profiles: { b: {}, 7: {}, a: {} } });
  assert.deepEqual(index.profileNames.map((name) => index.profilePlace(name)), [0, 1, 2]);
  assert.equal(index.profilePlace("constructor"), undefined);
});
