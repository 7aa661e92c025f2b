import assert from "node:assert/strict";
import { checkFleet } from "../../../../boot/preview/check/mod.ts";
import { HOSTS_PER_RULE, OtherBoots } from "../../../../boot/preview/check/other_boots.ts";
import { compileData } from "../../../../infra/compile/mod.ts";
import { formatFault } from "../../../../infra/fault.ts";
import { FleetIndex } from "../../../../infra/fleet_index.ts";
import { fleetDir, fleetWith, LAB, MAC, OTHER } from "../../support.ts";

const UUID = "00112233-4455-6677-8899-aabbccddeeff";
const NETWORKS = { lab: LAB, far: { subnet: "198.51.100.0/24", subnet6: "2001:db8::/64" } };
const rule = (match) => ({ hosts: "declared", match, profile: "special" });

async function faultsOf(hosts, rules, args = "{{ vars.role }}") {
  using dir = fleetDir();
  const profiles = { special: { type: "linux", kernel: "linux", args } };
  const compilation = compileData(
    structuredClone(fleetWith({ networks: NETWORKS, profiles, hosts, rules })),
    {},
    dir.path,
  );
  return [...compilation.faults, ...await checkFleet(compilation)].map(formatFault).map((text) => text.split(";")[0]);
}

const UNDEFINED = "profiles.special: undefined variable: vars.role";

for (
  const [when, n1, match] of [
    ["by card 2", { mac: [MAC, OTHER] }, { mac: OTHER }],
    ["when rule 1 matches", { mac: MAC }, { uuid: UUID }],
    ["on network far", { mac: MAC }, { network: "far" }],
    ["by card 2 on network far", { mac: [MAC, OTHER], ip: "192.0.2.11", ip6: "2001:db8::11" }, {
      mac: OTHER,
      network: "far",
    }],
    ["by card 2 when rule 1 matches", { mac: [MAC, OTHER] }, { mac: OTHER, userClass: "x" }],
  ]
) {
  Deno.test(`a fault that a host has only ${when} is a warning`, async () => {
    assert.deepEqual(await faultsOf({ n1 }, [rule(match)]), [`warning: ${UNDEFINED} (for host n1 ${when})`]);
    assert.deepEqual(await faultsOf({ n1: { ...n1, vars: { role: "db" } } }, [rule(match)]), []);
  });
}

Deno.test("a rule that any host may match is tried on hosts besides the first", async () => {
  const hosts = { n1: { mac: MAC, vars: { role: "db" } }, n2: { mac: OTHER } };
  assert.deepEqual(await faultsOf(hosts, [rule({ firmware: "bios" })]), [
    `warning: ${UNDEFINED} (for host n2 when rule 1 matches)`,
  ]);
});

Deno.test("an error stays one error when a second card has it too", async () => {
  const n1 = { mac: [MAC, OTHER] };
  const n2 = { mac: "52:54:00:00:00:03", profile: "special" };
  assert.deepEqual(await faultsOf({ n1, n2 }, [rule({ mac: OTHER })]), [`error: ${UNDEFINED} (for host n2)`]);
  assert.deepEqual(await faultsOf({ n1 }, [rule({ mac: OTHER })], "{{ oops"), [
    'error: profiles.special: output "{{ oops" not closed',
  ]);
});

Deno.test("the boots that are rendered grow with hosts plus rules, not with hosts times rules", () => {
  const rules = Array.from({ length: 10 }, (_, n) => ({ hosts: "all", match: { userClass: `c${n}` }, vars: { n } }));
  const count = (settingsOf) => {
    const hosts = Object.fromEntries(
      Array.from({ length: 200 }, (_, n) => [`n${n}`, { mac: `525400000${100 + n}`, ...settingsOf(n) }]),
    );
    const index = new FleetIndex(compileData(fleetWith({ hosts, rules }), {}, "/fleet").compiled);
    const others = new OtherBoots(index);
    return [...index.hosts()].flatMap(({ host }) => others.of(host)).length;
  };
  assert.equal(count((n) => ({ vars: { n } })), rules.length);
  assert.equal(count((n) => ({ vars: { [`v${n}`]: n } })), rules.length * HOSTS_PER_RULE);
});
