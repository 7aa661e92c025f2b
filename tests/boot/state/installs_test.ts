import assert from "node:assert/strict";
import { compileData } from "../../../infra/compile/mod.ts";
import { hasErrors } from "../../../infra/fault.ts";
import { RETENTION } from "../../../infra/store/retention.ts";
import { REVISIONS_KEPT } from "../../../infra/store/revisions.ts";
import { fleetWith, ipxe, LAB, linkTo, MAC, OTHER, pxe, testSite } from "../support.ts";

Deno.test("declaring a machine, by MAC or by UUID, ends its approval for good", async () => {
  const [uuid, stranger] = ["00112233-4455-6677-8899-aabbccddeeff", "52:54:00:00:00:03"];
  const fleet = (hosts) => fleetWith({ hosts, unknownHosts: { hold: true } });
  await using site = await testSite(fleet({}));
  await site.core.state.transact((transaction) => {
    for (const mac of [MAC, OTHER, stranger]) transaction.set("approval", mac, { profile: "rescue", time: 1 });
  });
  assert.ok((await site.lease({ mac: OTHER, uuid, ...pxe() })).file);
  await site.apply(fleet({ n1: { mac: MAC, profile: "disk" }, n2: { uuid, profile: "disk" } }));
  await site.apply(fleet({}));
  for (const mac of [MAC, OTHER, stranger]) {
    assert.equal(Boolean((await site.lease({ mac, ...pxe() })).file), mac === stranger, mac);
  }
});

const UUID = "00112233-4455-6677-8899-aabbccddeeff";
const STEP = { type: "linux", kernel: "linux", args: "done={{ urls.done }}" };
const BOTH = ["first", "second"];
const rule = (match, install) => ({ hosts: "declared", match, install });

function fleetOf(host, rules, more) {
  return fleetWith({
    networks: { far: { subnet: "198.51.100.0/24" }, lab: LAB },
    profiles: { first: STEP, second: STEP, other: STEP, disk: { type: "local" } },
    hosts: { n1: { profile: "disk", ...host } },
    rules,
    ...more,
  });
}

const boots = async (site, machine) => /boots (\S+)/.exec(await site.script(machine))[1];

/** Boots the first step, and returns the call that reports its end. */
async function startFirst(site, machine) {
  const script = await site.script(machine);
  assert.match(script, /boots first/);
  return async () => assert.equal((await site.get(linkTo(script, "done"), { method: "POST" })).status, 200);
}

/** Each case: the host, the match of the rule that gives it its install, and how the machine shows itself. */
const BY_IDENTITY = {
  "its second card": [{ mac: [MAC, OTHER] }, { mac: OTHER }, { mac: OTHER }],
  "a UUID that the host does not declare": [{ mac: MAC }, { uuid: UUID }, { uuid: UUID }],
  "the MAC of a host that is declared by UUID": [{ uuid: UUID }, { mac: "52:54:00" }, { uuid: UUID }],
  "a card that the host does not declare": [{ mac: MAC, uuid: UUID }, { mac: OTHER }, { mac: OTHER, uuid: UUID }],
};

/** The compiler refuses these rules. The records must stay right without relying on that. */
const BY_REQUEST = {
  "its architecture": [{ mac: MAC }, { arch: "arm64" }, ipxe(11)],
  "its network": [{ mac: MAC }, { network: "lab" }, {}],
  "its user class": [{ mac: MAC }, { userClass: "iPXE" }, {}],
  "its vendor class": [{ mac: MAC }, { vendorClass: "PXEClient*" }, {}],
};

for (const [what, [host, match, machine]] of Object.entries({ ...BY_IDENTITY, ...BY_REQUEST })) {
  const apply = async (site, install, more) => {
    const { compiled, faults } = compileData(
      structuredClone(fleetOf(host, [rule(match, install)], more)),
      {},
      site.dir.path,
    );
    assert.equal(hasErrors(faults), what in BY_REQUEST);
    await site.core.fleets.commit(compiled, { actor: "test", note: "" });
    await site.core.reconcile();
  };

  Deno.test(`an install by a rule on ${what} skips no step after a restart`, async () => {
    await using site = await testSite();
    await apply(site, BOTH);
    await (await startFirst(site, machine))();
    await site.restart();
    assert.equal(await boots(site, machine), "second");
  });

  Deno.test(`an install by a rule on ${what} skips no step when the fleet changes during one`, async () => {
    await using site = await testSite();
    await apply(site, BOTH);
    const report = await startFirst(site, machine);
    await apply(site, BOTH, { vars: { edited: true } });
    await report();
    assert.equal(await boots(site, machine), "second");
  });

  for (const order of ["before", "after"]) {
    Deno.test(`an install by a rule on ${what}, cut short ${order} its report, is not reopened`, async () => {
      await using site = await testSite();
      await apply(site, BOTH);
      const report = await startFirst(site, machine);
      if (order === "after") await report();
      await apply(site, "first");
      if (order === "before") await report();
      await apply(site, BOTH);
      assert.equal(await boots(site, machine), "disk");
    });
  }
}

const TWO_CARDS = { mac: [MAC, OTHER] };

Deno.test("a shorter list for the first card does not end the second card's install", async () => {
  await using site = await testSite(fleetOf(TWO_CARDS, [rule({ mac: MAC }, "first"), rule({ mac: OTHER }, BOTH)]));
  await (await startFirst(site, { mac: OTHER }))();
  await site.restart();
  assert.equal(await boots(site, { mac: OTHER }), "second");
});

for (const [order, steps] of [["before", BOTH], ["after", ["other", "second"]]]) {
  Deno.test(`another card's list does not keep open an install that is cut short ${order} its report`, async () => {
    const fleet = (install) => fleetOf(TWO_CARDS, [rule({ mac: MAC }, steps), rule({ mac: OTHER }, install)]);
    await using site = await testSite(fleet(BOTH));
    const report = await startFirst(site, { mac: OTHER });
    if (order === "after") await report();
    await site.apply(fleet("first"));
    if (order === "before") await report();
    await site.apply(fleet(BOTH));
    for (const mac of [MAC, OTHER]) assert.equal(await boots(site, { mac }), "disk");
  });
}

for (
  const [what, edited] of Object.entries({
    "the install moves to the other card": fleetOf(TWO_CARDS, [rule({ mac: MAC }, BOTH)]),
    "the card that booted is taken off the host": fleetOf({ mac: MAC, install: BOTH }),
    "the host also gets a new name": fleetOf({}, [], { hosts: { renamed: { mac: MAC, install: BOTH } } }),
  })
) {
  Deno.test(`a report skips no step when, meanwhile, ${what}`, async () => {
    await using site = await testSite(fleetOf({ ...TWO_CARDS, install: BOTH }));
    const report = await startFirst(site, { mac: OTHER });
    await site.apply(edited);
    await report();
    assert.equal(await boots(site, { mac: MAC }), "second");
  });
}

Deno.test("a report from a pruned revision is recorded under the step's name, and skips no step", async () => {
  await using site = await testSite(fleetOf({ ...TWO_CARDS, install: BOTH }));
  const report = await startFirst(site, { mac: OTHER });
  for (let edit = 0; edit <= REVISIONS_KEPT; edit++) {
    await site.apply(fleetOf(TWO_CARDS, [rule({ mac: MAC }, BOTH)], { vars: { edit } }));
  }
  await site.core.revisions.prune(Date.now(), { ...RETENTION, most: 0 });
  await site.restart();
  assert.equal(await site.core.fleets.at(1), undefined);
  await report();
  assert.deepEqual(site.core.state.get("install", "name:n1").done, ["first"]);
  assert.equal(await boots(site, { mac: MAC }), "second");
});

Deno.test("a host that is removed during a step does not install when it is declared again", async () => {
  const declared = fleetOf({ mac: MAC, install: BOTH });
  await using site = await testSite(declared);
  const report = await startFirst(site);
  await site.apply(fleetOf({}, [], { hosts: {} }));
  await report();
  await site.apply(declared);
  assert.equal(await boots(site), "disk");
});

for (const moment of ["before a step reports", "after a step reports", "while the next step runs"]) {
  Deno.test(`an install that is removed ${moment} stays finished, despite a rule for another UUID`, async () => {
    const fleet = (install) =>
      fleetOf({ mac: MAC, ...install && { install } }, [rule({ uuid: UUID }, ["other", "other"])]);
    await using site = await testSite(fleet(BOTH));
    const report = await startFirst(site, {});
    if (moment !== "before a step reports") await report();
    if (moment === "while the next step runs") await site.get(linkTo(await site.script(), "kernel"));
    await site.apply(fleet());
    if (moment === "before a step reports") await report();
    await site.apply(fleet(BOTH));
    assert.equal(site.core.state.get("install", "name:n1").finished, true);
    assert.doesNotMatch(await site.script(), /boots second/);
  });
}
