import assert from "node:assert/strict";
import {
  bootsOfCard,
  bootsOfHost,
  installStepsOf,
  possibleInstalls,
  reachableProfiles,
  undeclaredClient,
} from "../../../boot/decide/possible_boots.ts";
import { compileData } from "../../../infra/compile/mod.ts";
import { formatFault } from "../../../infra/fault.ts";
import { FleetIndex } from "../../../infra/fleet_index.ts";
import { fleetWith, LAB, MAC, OTHER } from "../support.ts";

const UUID = "00112233-4455-6677-8899-aabbccddeeff";
const NETWORKS = { lab: LAB, far: { subnet: "198.51.100.0/24", subnet6: "2001:db8::/64" } };
const PROFILES = Object.fromEntries(["a", "b", "c"].map((name) => [name, { type: "linux", kernel: "linux" }]));
const rule = (match, settings = { profile: "a" }) => ({ hosts: "declared", match, ...settings });

function indexOf(changes) {
  const fleet = fleetWith({ networks: NETWORKS, profiles: PROFILES, hosts: {}, ...changes });
  const { compiled, faults } = compileData(structuredClone(fleet), {}, "/fleet");
  assert.deepEqual(faults.map(formatFault), []);
  return new FleetIndex(compiled);
}

const described = (boots) => boots.map(({ when, subject }) => `${when}: ${subject.settings.profile ?? "-"}`);

function listed(n1, rules, others = {}, listing = {}) {
  const index = indexOf({ hosts: { n1, ...others }, rules });
  return described(bootsOfHost(index, index.fleet.hosts.n1, listing));
}

Deno.test("a host has a boot for each card", () => {
  assert.deepEqual(listed({ mac: MAC }), [": -"]);
  assert.deepEqual(listed({ mac: [MAC, OTHER] }, [rule({ mac: OTHER })]), [": -", "by card 2: a"]);
  assert.deepEqual(listed({ mac: [MAC, OTHER] }, [rule({ not: { mac: OTHER } })]), [": a", "by card 2: -"]);
});

Deno.test("a host is listed on the networks of its addresses, or else on those that rules name", () => {
  const rules = [rule({ network: "far" })];
  assert.deepEqual(listed({ mac: MAC }, rules), [": -", "on network far: a"]);
  assert.deepEqual(listed({ mac: MAC, ip: "192.0.2.11" }, rules), [": -"]);
  assert.deepEqual(listed({ mac: MAC, ip: "192.0.2.11", ip6: "2001:db8::11" }, rules), [": -", "on network far: a"]);
  assert.deepEqual(listed({ mac: MAC }, [rule({ not: { network: "lab" } })]).at(-1), "on network far: a");
  assert.deepEqual(listed({ mac: MAC }, [], {}, { networks: "all" }), [": -", "on network far: -"]);
});

Deno.test("each rule on what the client says is tried, even one that an earlier rule would hide", () => {
  assert.deepEqual(listed({ mac: MAC }, [rule({ firmware: "uefi" }), rule({ userClass: "x" }, { profile: "b" })]), [
    ": a",
    "when no rule matches its kind of client: -",
    "when rule 1 matches: a",
    "when rule 2 matches: b",
  ]);
  assert.deepEqual(listed({ mac: MAC }, [rule({ mac: OTHER, arch: "arm64" })]), [": -"]);
});

Deno.test("a host may have any MAC or UUID that the fleet leaves open, unless another host declares it", () => {
  assert.deepEqual(listed({ mac: MAC }, [rule({ uuid: UUID })]), [": -", "when rule 1 matches: a"]);
  assert.deepEqual(listed({ mac: MAC }, [rule({ uuid: UUID })], { n2: { uuid: UUID } }), [": -"]);
  assert.deepEqual(listed({ uuid: UUID }, [rule({ mac: MAC })]), [": -", "when rule 1 matches: a"]);
  assert.deepEqual(listed({ uuid: UUID }, [rule({ mac: MAC })], { n2: { mac: MAC } }), [": -"]);
});

Deno.test("an undeclared machine may match any rule that is not for hosts alone", () => {
  const index = indexOf({
    unknownHosts: { profile: "c" },
    rules: [rule({ arch: "arm" }), { match: { mac: "b8:27:eb" }, name: "pi", profile: "b" }],
  });
  assert.deepEqual(described(bootsOfCard(index, undeclaredClient())), [": c", "when rule pi matches: b"]);
  assert.deepEqual(described(bootsOfCard(index, undeclaredClient(MAC))), [": c"]);
});

Deno.test("menus and fallbacks are followed, and each profile is listed once", () => {
  const profiles = {
    ...PROFILES,
    menu: { type: "menu", items: ["a", { section: "More" }, { profile: "away" }] },
    away: { type: "chain", url: "http://example.com/", fallback: "b" },
  };
  const settings = { install: "a", profile: "menu", pxeMenu: { items: ["c"] } };
  assert.deepEqual(reachableProfiles(indexOf({ profiles }), settings), ["a", "menu", "c", "away", "b"]);
});

Deno.test("a host's install steps are those of any of its boots, and its record picks among them", () => {
  const index = indexOf({
    templates: { long: { install: ["b", "c"] } },
    hosts: { n1: { mac: [MAC, OTHER] }, n2: { mac: "52:54:00:00:00:03" } },
    rules: [rule({ mac: MAC }, { install: "a" }), rule({ mac: OTHER }, { extends: "long" })],
  });
  const { n1, n2 } = index.fleet.hosts;
  const after = (...done) => ({ generation: 0, done, finished: false, attempts: 0, updated: 1 });
  assert.deepEqual(possibleInstalls(index, n1), [["a"], ["b", "c"]]);
  assert.deepEqual([after(), after("a"), after("b")].map((record) => installStepsOf(index, n1, record)), [
    ["a"],
    ["a"],
    ["b", "c"],
  ]);
  assert.deepEqual([possibleInstalls(index, n2), installStepsOf(index, n2, after())], [[], []]);
});
