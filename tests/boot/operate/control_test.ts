// One contract, for the Control in this process and for the one over HTTP.
import assert from "node:assert/strict";
import { AUDIT_KEPT, writeAudit } from "../../../boot/operate/audit.ts";
import { fleetWith, ipxe, linkTo, MAC, OTHER, pxe } from "../support.ts";
import { adminSite, INSTALLER, LOOSE } from "./support.ts";

const profiles = { ...fleetWith().profiles, debian: INSTALLER };
const withHost = (settings, more) =>
  fleetWith({ profiles, hosts: { n1: { mac: MAC, ip: "192.0.2.11", ...settings } }, ...more });

function contract(name, fleet, body, options) {
  for (const kind of ["local", "remote"]) {
    Deno.test(`${name} (${kind})`, LOOSE, async () => {
      await using site = await adminSite(fleet, options);
      await body(site[kind], site);
    });
  }
}

contract(
  "apply is live at once, and rollback makes a new revision of the old content",
  fleetWith(),
  async (control, site) => {
    const fleet = withHost({ profile: "rescue", args: "quiet" });
    assert.deepEqual(await control.apply({ fleet, expect: 1, note: "hush" }), {
      revision: 2,
      changed: true,
      installs: [],
    });
    assert.match(await site.script(), /quiet/);
    assert.equal((await control.apply({ fleet })).changed, false);
    assert.match((await control.changes({ revision: 2 })).groups[0].files[0].diff, /^\+kernel.*quiet/m);
    assert.equal((await control.rollback({ revision: 1 })).revision, 3);
    assert.doesNotMatch(await site.script(), /quiet/);
    const history = await control.history();
    assert.deepEqual(history.map(({ actor, note }) => `${actor}: ${note}`), [
      "operator: rollback to revision 1",
      "operator: hush",
      "test: ",
    ]);
    assert.equal(history[0].hash, history[2].hash);
    assert.deepEqual(await control.history({ limit: 2 }), history.slice(0, 2));
    assert.deepEqual((await control.audit()).map(({ action }) => action), ["apply", "rollback"]);
    await assert.rejects(control.rollback({ revision: 9 }), /no revision 9; those kept are 1 to 3/);
  },
);

contract(
  "a stale plan, a missing file, a bad fleet and an unasked install change nothing",
  fleetWith(),
  async (control, site) => {
    await assert.rejects(
      control.apply({ fleet: withHost({ profile: "disk" }), expect: 0 }),
      /revision 1 is now in force/,
    );
    await assert.rejects(control.apply({ fleet: withHost({ profile: "dsk" }) }), {
      name: "FleetError",
      message: /did you mean "disk"/,
    });
    const fleet = withHost({ install: "debian" });
    await assert.rejects(control.apply({ fleet }), /would start an install on n1/);
    Deno.renameSync(`${site.dir.path}/files/initrd`, `${site.dir.path}/aside`);
    await assert.rejects(control.apply({ fleet, startInstalls: true }), {
      name: "FleetError",
      message: /boot file initrd/,
    });
    assert.equal(site.core.fleets.current.revision, 1);
    Deno.renameSync(`${site.dir.path}/aside`, `${site.dir.path}/files/initrd`);
    await control.apply({ fleet, startInstalls: true });
    await control.rollback({ revision: 1 });
    await assert.rejects(control.rollback({ revision: 2 }), /would start an install on n1/);
  },
);

contract("of two changes planned against one revision, one is made", fleetWith(), async (control) => {
  const results = await Promise.allSettled(
    ["a", "b"].map((args) => control.apply({ fleet: withHost({ args }), expect: 1 })),
  );
  assert.deepEqual(results.map(({ status }) => status).sort(), ["fulfilled", "rejected"]);
  assert.equal((await control.history()).length, 2);
});

contract("a plan warns that a service which follows a file will return to it", fleetWith(), async (control, site) => {
  const fleet = withHost({ profile: "disk" });
  assert.match((await control.plan({ fleet })).faults.at(-1).message, /follows \/etc\/fleet.ts, and returns/);
  const origin = { base: site.dir.path, sources: ["/etc/fleet.ts"] };
  assert.deepEqual((await control.plan({ fleet, origin })).faults, []);
}, { fleetFile: "/etc/fleet.ts" });

contract(
  "hosts follows an install, which reinstall starts again and cancel ends",
  withHost({ install: "debian", facts: true }),
  async (control, site) => {
    const row = async () => (await control.hosts({ machine: "N1" })).hosts[0];
    assert.equal((await row()).install.state, "due");
    const script = await site.script();
    await site.get(linkTo(script, "kernel"));
    assert.deepEqual([(await row()).install.state, (await row()).stage], ["started", "installing"]);
    await site.get(`${linkTo(script, "facts")}?serial=SN-77`);
    assert.deepEqual((await control.hosts({ search: "sn-77" })).hosts.map(({ facts }) => facts), [{ serial: "SN-77" }]);
    assert.equal((await control.reinstall({ host: "n1", cancel: true })).install.state, "finished");
    assert.doesNotMatch(await site.script(), /preseed/);
    assert.equal((await control.reinstall({ host: "5254.0000.0001" })).install.state, "due");
    assert.match(await site.script(), /preseed/);
    await assert.rejects(control.reinstall({ host: "n2" }), /did you mean "n1"/);
  },
);

const bySecondCard = (settings) =>
  withHost({ mac: [MAC, OTHER] }, { rules: [{ hosts: "declared", match: { mac: OTHER }, ...settings }] });

contract(
  "hosts and reinstall know of an install that a rule gives by the second card",
  bySecondCard({ install: "debian", installAttempts: 1 }),
  async (control, site) => {
    const install = async () => (await control.hosts({ machine: "n1" })).hosts[0].install;
    assert.deepEqual(await install(), { state: "due", step: "debian", done: [], attempts: 0 });
    await site.get(linkTo(await site.script({ mac: OTHER }), "kernel"));
    assert.equal((await install()).state, "failed");
    assert.equal((await control.reinstall({ host: "n1" })).install.state, "due");
  },
);

contract(
  "a host's row has the profile of the card that last booted",
  fleetWith({
    hosts: { n1: { mac: [MAC, OTHER] } },
    rules: [[MAC, "disk"], [OTHER, "rescue"]].map(([mac, profile]) => ({ hosts: "declared", match: { mac }, profile })),
  }),
  async (control, site) => {
    const profile = async () => (await control.hosts()).hosts[0].profile;
    assert.equal(await profile(), "disk");
    await site.lease({ mac: OTHER, ...pxe() });
    assert.equal(await profile(), "rescue");
    await site.lease({ mac: MAC });
    assert.equal(await profile(), "rescue", "a running system's lease is not a boot");
    await site.lease({ mac: MAC, ...pxe() });
    assert.equal(await profile(), "disk");
  },
);

contract("a host that is marked as installed beforehand starts no install", fleetWith(), async (control) => {
  await assert.rejects(control.reinstall({ host: "n1" }), /has no install/);
  await control.reinstall({ host: "n1", cancel: true });
  assert.deepEqual((await control.apply({ fleet: withHost({ install: "debian" }) })).installs, []);
});

contract(
  "a held machine boots once approved, and is held again once revoked",
  fleetWith({ unknownHosts: { hold: true } }),
  async (control, site) => {
    const ask = () => site.lease({ mac: OTHER, ...ipxe() });
    const held = async () => (await control.hosts({ stage: "held" })).hosts.map(({ macs }) => macs[0]);
    assert.equal((await ask()).file, "");
    assert.deepEqual(await held(), [OTHER]);
    await assert.rejects(control.approve({ mac: OTHER, profile: "constructor" }), /no profile/);
    await assert.rejects(control.approve({ mac: MAC, profile: "disk" }), /declared host n1/);
    await assert.rejects(control.approve({ mac: "52:54", profile: "disk" }), /not a MAC/);
    await control.approve({ mac: OTHER.replaceAll(":", "-"), profile: "rescue" });
    assert.deepEqual(await held(), []);
    assert.match((await ask()).file, /boot\.ipxe$/);
    await control.revokeApproval({ mac: OTHER });
    assert.equal((await ask()).file, "");
    await assert.rejects(control.revokeApproval({ mac: OTHER }), /has no approval/);
    assert.deepEqual(await held(), [OTHER]);
    await site.apply(fleetWith({ hosts: { n2: { mac: OTHER } } }));
    assert.deepEqual([await held(), (await control.status()).stages.held], [[], undefined]);
    assert.deepEqual((await control.audit()).map(({ action }) => action), ["approve", "revoke-approval"]);
  },
);

contract(
  "imported leases are honoured, and take no address from another machine",
  fleetWith(),
  async (control, site) => {
    const { address } = await site.lease({ mac: OTHER });
    const [third, expires] = ["52:54:00:00:00:03", Date.now() + 60_000];
    const { imported, skipped } = await control.importLeases([
      { address, mac: third, expires },
      { address: "192.0.2.150", mac: third, expires: null, hostname: "printer" },
      { address: "192.0.2.150", mac: "52:54:00:00:00:04", expires },
      { address: "192.0.2.151", mac: third, expires: 5 },
      { address: "192.0.2.999", mac: third, expires },
    ]);
    assert.equal(imported, 1);
    assert.deepEqual(skipped.map(({ reason }) => reason), [
      `it is leased to ${OTHER} here`,
      `it is leased to ${third} here`,
      "it has ended",
      "it is not an IPv4 address",
    ]);
    assert.deepEqual((await control.leases()).map(({ mac, hostname }) => [mac, hostname]), [[OTHER, undefined], [
      third,
      "printer",
    ]]);
    assert.deepEqual((await control.status()).pools, [{ network: "lab", size: 101, used: 2 }]);
    assert.equal((await site.lease({ mac: third })).address, "192.0.2.150");
  },
);

contract("events are followed without loss or repeat", fleetWith(), async (control, site) => {
  const { last } = await control.events({ limit: 0 });
  const waiting = control.events({ after: last, machine: "n1", wait: 20, limit: 1 });
  await site.lease({ mac: OTHER });
  await site.lease(pxe());
  const first = await waiting;
  const rest = await control.events({ after: first.last, machine: MAC });
  assert.deepEqual([...first.events, ...rest.events].map(({ host, outcome }) => `${host} ${outcome}`), [
    "n1 offer",
    "n1 ack",
  ]);
  assert.deepEqual((await control.events({ kind: "dhcp.ack" })).events.map(({ mac }) => mac), [OTHER, MAC]);
});

contract(
  "plan and explain know of a new reservation that another machine holds",
  fleetWith(),
  async (control, site) => {
    const { address } = await site.lease({ mac: OTHER });
    assert.equal((await control.explain({ machine: address })).mac, OTHER);
    await assert.rejects(control.explain({ machine: "192.0.2.99" }), /no host or lease has the address/);
    const warnings = async (fleet) => (await control.plan({ fleet })).faults.map(({ message }) => message).join();
    assert.doesNotMatch(await warnings(withHost({ mac: OTHER, ip: address })), /leased/);
    const fleet = withHost({ ip: address, profile: "rescue" });
    assert.match(await warnings(fleet), new RegExp(`${address} is still leased to ${OTHER}`));
    await control.apply({ fleet });
    assert.match((await control.explain({ machine: "n1" })).notes.join(), /still leased/);
    const given = (await site.lease(pxe())).address;
    assert.notEqual(given, address);
    assert.equal((await control.explain({ machine: "n1" })).exchanges[0].address, given);
  },
);

contract("plan warns of an approved profile or the service's network that goes", fleetWith(), async (control) => {
  await control.approve({ mac: OTHER, profile: "rescue" });
  const { faults } = await control.plan({ fleet: { networks: { far: { subnet: "198.51.100.0/24" } } } });
  const said = faults.map(({ message }) => message).join("\n");
  assert.match(said, /no network holds the service's address 192.0.2.1 any more/);
  assert.match(said, new RegExp(`${OTHER} is approved for profile rescue, which is gone`));
});

Deno.test("the audit trail drops its oldest entries at its limit", () => {
  const kept = new Map(Array.from({ length: AUDIT_KEPT }, (_, n) => [String(n + 1).padStart(15, "0"), {}]));
  const transaction = { set: (_, key, value) => kept.set(key, value), delete: (_, key) => kept.delete(key) };
  writeAudit({ all: () => kept }, transaction, { actor: "a", action: "b", detail: "c" });
  assert.ok(
    kept.size < AUDIT_KEPT && !kept.has("1".padStart(15, "0")) && kept.has(String(AUDIT_KEPT).padStart(15, "0")),
  );
});

Deno.test("a host that cannot be rendered is refused, whether it or its profile is what changed", LOOSE, async () => {
  const needy = { ...profiles, rescue: { ...profiles.rescue, args: "role={{ vars.role }}" } };
  await using site = await adminSite();
  await assert.rejects(site.local.apply({ fleet: withHost({ profile: "rescue" }, { profiles: needy }) }), /vars.role/);
  await site.local.apply({ fleet: withHost({ profile: "rescue", vars: { role: "db" } }, { profiles: needy }) });
  await assert.rejects(site.local.apply({ fleet: withHost({ profile: "rescue" }, { profiles: needy }) }), /vars.role/);
});

const HOST_UUID = "00112233-4455-6677-8899-aabbccddeeff";

Deno.test("a rule on another machine's UUID does not show an install for every host", async () => {
  await using site = await adminSite(
    fleetWith({ rules: [{ hosts: "declared", match: { uuid: HOST_UUID }, install: "rescue" }] }),
  );
  assert.deepEqual((await site.local.hosts()).hosts.map(({ name, install }) => [name, install]), [["n1", undefined]]);
});

Deno.test("apply asks before an erasing profile that a host gets when its request has no UUID", async () => {
  const fleet = (rules) =>
    fleetWith({ profiles: { wipe: INSTALLER }, hosts: { n1: { mac: MAC, uuid: HOST_UUID } }, rules });
  await using site = await adminSite(fleet([]));
  const rules = [{ hosts: "declared", match: { not: { uuid: HOST_UUID } }, profile: "wipe" }];
  await assert.rejects(site.local.apply({ fleet: fleet(rules) }), /would start an install on n1/);
});
