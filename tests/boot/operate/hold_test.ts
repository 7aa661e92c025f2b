// The rule by which a load of the fleet file is held. No file is read here.
import assert from "node:assert/strict";
import { HeldError, ONE_LOSS_MS, RecentReloads } from "../../../boot/operate/hold.ts";
import { REMEMBERED_MS } from "../../../boot/operate/known_machines.ts";
import { LocalControl } from "../../../boot/operate/local.ts";
import { putInForce } from "../../../boot/operate/put_in_force.ts";
import { compileData } from "../../../infra/compile/mod.ts";
import { fleetWith, testSite } from "../support.ts";
import { INSTALLER, LOOSE, OWNER } from "./support.ts";

const mac = (n) => `52:54:00:00:01:${String(n).padStart(2, "0")}`;
const host = (n, more) => ({ mac: mac(n), profile: "disk", ...more });
const hosts = (count, make = (n) => [`n${n}`, host(n)]) =>
  Object.fromEntries(Array.from({ length: count }, (_, n) => make(n + 1)));
const fleet = (hosts, more) => fleetWith({ profiles: { ...fleetWith().profiles, wipe: INSTALLER }, hosts, ...more });
const INSTALL = { install: "rescue" };
const WIPE_UNKNOWN = { unknownHosts: { profile: "wipe" } };

/** "applied", or what was held. */
async function outcomeOf(site, data, consent, more) {
  const candidate = compileData(structuredClone(data), {}, site.dir.path);
  const { revision } = site.core.fleets.current;
  try {
    await putInForce(site.core, { candidate, actor: "serve", consent, isOwnFile: true, ...more });
    return "applied";
  } catch (error) {
    if (!(error instanceof HeldError)) throw error;
    assert.equal(await site.core.revisions.head(), revision + (more?.overtaken ?? 0));
    const { installs, droppedCount } = error.hold;
    return [...installs, ...droppedCount > 0 ? [`drops ${droppedCount}`] : []].join(", ");
  }
}

const store = (table, key, value) => (site) => site.core.state.transact((change) => change.set(table, key, value));
const leased = store("lease", "192.0.2.150", { client: mac(9), expires: null });
const recorded = store("install", `mac:${mac(9)}`, {
  generation: 0,
  done: [],
  finished: false,
  attempts: 1,
  updated: 1,
});
const approved = store("approval", mac(9), { profile: "rescue", time: 1 });
const UNDECLARED = "undeclared machines";

/** The fleet in force, the new one, the outcome unasked and on SIGHUP, and any record to store first. */
const CASES = {
  "a declared host gets an install": [fleet(hosts(1)), fleet({ n1: host(1, INSTALL) }), "n1", "n1"],
  "a renamed host gets an erasing profile": [fleet(hosts(1)), fleet({ x: host(1, { profile: "wipe" }) }), "x", "x"],
  "a host gets a new card and an install": [fleet(hosts(1)), fleet({ n1: host(9, INSTALL) }), "n1", "n1"],
  "a removed host falls to an erasing default": [
    fleet(hosts(2), WIPE_UNKNOWN),
    fleet(hosts(1), WIPE_UNKNOWN),
    `${mac(2)} (was n2)`,
    `${mac(2)} (was n2)`,
  ],
  "a new host installs": [fleet(hosts(1)), fleet({ ...hosts(1), n9: host(9, INSTALL) }), "applied", "applied", leased],
  "a new host takes a name from one that is renumbered": [
    fleet(hosts(1)),
    fleet({ n1: host(9, INSTALL), n2: host(1) }),
    "applied",
    "applied",
  ],
  "a new host has an install record": [fleet({}), fleet({ n9: host(9, INSTALL) }), "n9", "n9", recorded],
  "the default turns erasing": [fleet(hosts(1)), fleet(hosts(1), WIPE_UNKNOWN), UNDECLARED, "applied"],
  "the default turns erasing for a lease": [fleet({}), fleet({}, WIPE_UNKNOWN), UNDECLARED, UNDECLARED, leased],
  "the default turns erasing for a record": [fleet({}), fleet({}, WIPE_UNKNOWN), UNDECLARED, UNDECLARED, recorded],
  "an approved profile turns erasing": [
    fleet({}, { unknownHosts: { hold: true } }),
    fleet({}, { unknownHosts: { hold: true }, profiles: { rescue: INSTALLER } }),
    mac(9),
    mac(9),
    approved,
  ],
  "a new machine is let in to an erasing default": [
    fleet({}, { ...WIPE_UNKNOWN, access: { allow: [mac(8)] } }),
    fleet({}, { ...WIPE_UNKNOWN, access: { allow: [mac(8), mac(9)] } }),
    "applied",
    "applied",
  ],
  "a denied machine falls to an erasing default": [
    fleet({}, { ...WIPE_UNKNOWN, access: { deny: [mac(8), mac(9)] } }),
    fleet({}, { ...WIPE_UNKNOWN, access: { deny: [mac(8)] } }),
    mac(9),
    mac(9),
  ],
  "the MAC of a host that is due is corrected": [
    fleet({ n1: host(1, INSTALL) }),
    fleet({ n1: host(9, INSTALL) }),
    "applied",
    "applied",
    leased,
  ],
  "a host that erases gets a further card": [
    fleet({ n1: host(1, { profile: "wipe" }) }),
    fleet({ n1: { mac: [mac(1), mac(9)], profile: "wipe" } }),
    "applied",
    "applied",
  ],
  "a host that is due takes another's card": [
    fleet({ n1: host(1, INSTALL), n2: host(2) }),
    fleet({ n1: { mac: [mac(2), mac(9)], ...INSTALL } }),
    "n1",
    "n1",
  ],
  "a quarter of the hosts go": [fleet(hosts(20)), fleet(hosts(15)), "applied", "applied"],
  "more than a quarter go": [fleet(hosts(20)), fleet(hosts(14)), "drops 6", "applied"],
  "two of three go": [fleet(hosts(3)), fleet(hosts(1)), "drops 2", "applied"],
  "two of four go": [fleet(hosts(4)), fleet(hosts(2)), "applied", "applied"],
  "both of two go": [fleet(hosts(2)), fleet({}), "drops 2", "applied"],
  "all are replaced": [fleet(hosts(4)), fleet(hosts(4, (n) => [`x${n}`, host(n + 10)])), "drops 4", "applied"],
  "all are renamed": [fleet(hosts(4)), fleet(hosts(4, (n) => [`x${n}`, host(n)])), "applied", "applied"],
  "all get new cards": [fleet(hosts(4)), fleet(hosts(4, (n) => [`n${n}`, host(n + 10)])), "applied", "applied"],
};

for (const [name, [before, after, unasked, signalled, prepare]] of Object.entries(CASES)) {
  Deno.test(`a reload in which ${name}`, LOOSE, async () => {
    await using site = await testSite(before);
    await prepare?.(site);
    assert.equal(await outcomeOf(site, after, "unasked"), unasked);
    if (unasked !== "applied") assert.equal(await outcomeOf(site, after, "signalled"), signalled);
  });
}

Deno.test("small losses of hosts add up, until time has passed or an operator has made a change", LOOSE, async () => {
  await using site = await testSite(fleet(hosts(20)));
  let now = 0;
  const recent = new RecentReloads(() => now);
  const shrinkTo = (count, consent = "unasked") => outcomeOf(site, fleet(hosts(count)), consent, { recent });
  assert.deepEqual([await shrinkTo(18), await shrinkTo(16), await shrinkTo(14)], ["applied", "applied", "drops 2"]);
  now += ONE_LOSS_MS;
  assert.deepEqual([await shrinkTo(14), await shrinkTo(11)], ["applied", "drops 3"]);
  assert.deepEqual([await shrinkTo(11, "signalled"), await shrinkTo(10)], ["applied", "applied"]);
});

Deno.test("hosts can be removed one at a time", LOOSE, async () => {
  await using site = await testSite(fleet(hosts(3)));
  const recent = new RecentReloads();
  for (const count of [2, 1, 0]) {
    assert.equal(await outcomeOf(site, fleet(hosts(count)), "unasked", { recent }), "applied");
  }
});

Deno.test("a dropped host stays known for a day, and may return only as it was", LOOSE, async () => {
  const load = (more) => outcomeOf(site, fleet({ ...hosts(8), ...more }), "unasked");
  const whole = { n9: host(9), n10: host(10), n11: host(11, INSTALL) };
  await using site = await testSite(fleet({ ...hosts(12), ...whole }));
  assert.deepEqual([await load({ n9: host(9) }), await load({ n9: host(9), n12: host(12) })], ["applied", "applied"]);
  await site.restart();
  const cut = { ...whole, n10: host(10, { profile: "wipe" }) };
  assert.equal(await load(cut), "n10");
  const { now } = Date;
  Date.now = () => now() + REMEMBERED_MS;
  using _ = { [Symbol.dispose]: () => Date.now = now };
  assert.equal(await load(cut), "applied");
});

Deno.test("a reload that an apply overtakes is judged against the applied fleet", LOOSE, async () => {
  await using site = await testSite(fleet({ n1: host(1, INSTALL) }));
  let applied;
  const beforeCommit = () => applied ??= new LocalControl({ core: site.core }, OWNER).apply({ fleet: fleet(hosts(1)) });
  const edited = fleet({ n1: host(1, INSTALL) }, { vars: { edited: true } });
  assert.equal(await outcomeOf(site, edited, "unasked", { beforeCommit, overtaken: 1 }), "n1");
});
