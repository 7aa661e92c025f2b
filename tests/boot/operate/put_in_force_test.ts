// An apply and a reload of the fleet file, side by side.
import assert from "node:assert/strict";
import { LocalControl } from "../../../boot/operate/local.ts";
import { putInForce } from "../../../boot/operate/put_in_force.ts";
import { compileData } from "../../../infra/compile/mod.ts";
import { fleetWith, MAC, OTHER, testSite } from "../support.ts";
import { INSTALLER, loadFile, LOOSE, OWNER } from "./support.ts";

const HARMLESS = fleetWith().profiles;
const withHost = (settings, more) => fleetWith({ hosts: { n1: { mac: [MAC, OTHER], ...settings } }, ...more });
const rule = (match) => ({ rules: [{ hosts: "declared", match, install: "rescue" }] });

const controlOf = (site) => new LocalControl({ core: site.core }, OWNER);

/** What `FleetFile` does with a fleet once it has read it. */
function load(site, fleet) {
  const candidate = compileData(structuredClone(fleet), {}, site.dir.path);
  return putInForce(site.core, { candidate, actor: "serve", note: "SIGHUP", consent: "signalled", isOwnFile: true });
}

const WAYS = {
  apply: (site, fleet) => controlOf(site).apply({ fleet, startInstalls: true, note: "because" }),
  reload: load,
};

/** The audit trail after a change, and the events of that change but for the fleet's warnings. */
async function traceOf(site, change) {
  const from = site.events.length;
  await change();
  return {
    audit: (await controlOf(site).audit()).map(({ actor, action, detail }) => `${action} by ${actor}: ${detail}`),
    events: site.events.slice(from).filter(({ outcome }) => outcome !== "fault")
      .map(({ kind, outcome, message }) => `${kind}.${outcome} ${message}`),
  };
}

for (
  const [how, fleet] of Object.entries({
    "its own setting": withHost({ install: "rescue" }),
    "a template": withHost({ extends: "fresh" }, { templates: { fresh: { install: "rescue" } } }),
    "a rule on its first card": withHost({}, rule({ mac: MAC })),
    "a rule on its second card": withHost({}, rule({ mac: OTHER })),
    "a profile that erases the disk": withHost({ profile: "debian" }, { profiles: { ...HARMLESS, debian: INSTALLER } }),
  })
) {
  Deno.test(`an apply and a reload audit and warn alike of a new host that installs by ${how}`, LOOSE, async () => {
    const entries = {
      apply: "apply by operator: revision 2; because; installs agreed to: n1",
      reload: "apply by serve: revision 2, from its fleet file; SIGHUP; installs made due: n1",
    };
    for (const [way, entry] of Object.entries(entries)) {
      await using site = await testSite(fleetWith({ hosts: {} }));
      await assert.rejects(controlOf(site).apply({ fleet }), /would start an install on n1;/);
      assert.deepEqual(await traceOf(site, () => WAYS[way](site, fleet)), {
        audit: [entry],
        events: [
          `admin.apply ${entry}`,
          "fleet.applied revision 2 is in force, with 1 host",
          "install.due these hosts will install at their next network boot: n1",
        ],
      });
    }
  });
}

for (const [way, change] of Object.entries(WAYS)) {
  Deno.test(`an install that was due already is not warned of again (${way})`, LOOSE, async () => {
    await using site = await testSite(withHost({ install: "rescue" }));
    const { audit, events } = await traceOf(site, () => change(site, withHost({ install: "rescue", args: "quiet" })));
    assert.deepEqual(events.map((line) => line.split(" ")[0]), ["admin.apply", "fleet.applied"]);
    assert.doesNotMatch(audit[0], /installs/);
  });

  Deno.test(`a renamed host has its install record by the time that the change returns (${way})`, LOOSE, async () => {
    await using site = await testSite(withHost({ install: "rescue" }));
    await controlOf(site).reinstall({ host: "n1", cancel: true });
    await change(site, fleetWith({ hosts: { n2: { mac: MAC, install: "rescue" } } }));
    assert.equal(site.core.state.get("install", "name:n2")?.finished, true);
  });

  Deno.test(`a change stands, and says so, when its audit entry cannot be written (${way})`, LOOSE, async () => {
    await using site = await testSite();
    site.core.state.transact = () => Promise.reject(new Error("the disk is full"));
    const { events } = await traceOf(site, () => change(site, withHost({})));
    assert.match(events[0], /^admin.failed apply by \w+ is missing from the audit trail: the disk is full$/);
    assert.match(events[1], /^fleet.applied revision 2/);
  });
}

Deno.test("a restart with an unchanged file makes no revision and no audit entry", LOOSE, async () => {
  await using site = await testSite(fleetWith({ hosts: {} }));
  const fleet = withHost({ install: "rescue" });
  const { audit } = await traceOf(site, () => loadFile(site, fleet, "start"));
  await site.restart();
  assert.deepEqual(await traceOf(site, () => loadFile(site, fleet, "start")), {
    audit,
    events: ["fleet.unchanged the fleet is unchanged at revision 2"],
  });
});

Deno.test("a fault that only the checks find in a fleet file has its file and line", LOOSE, async () => {
  await using site = await testSite();
  Deno.removeSync(`${site.dir.path}/files/initrd`);
  assert.match((await loadFile(site, fleetWith())).faults[0], /fleet\.json:\d+.*boot file initrd/);
  assert.deepEqual([site.core.fleets.current.revision, await controlOf(site).audit()], [1, []]);
});

Deno.test("an apply notices a boot file that was deleted after its plan", LOOSE, async () => {
  await using site = await testSite();
  const [control, fleet] = [controlOf(site), withHost({ profile: "rescue" })];
  await control.plan({ fleet });
  Deno.removeSync(`${site.dir.path}/files/initrd`);
  await assert.rejects(control.apply({ fleet }), /boot file initrd/);
});

Deno.test("the warning says when an install depends on what the machine's request will hold", LOOSE, async () => {
  await using site = await testSite(fleetWith({ hosts: {} }));
  const { events } = await traceOf(
    site,
    () => load(site, withHost({}, rule({ uuid: "00112233-4455-6677-8899-aabbccddeeff" }))),
  );
  assert.match(events.at(-1), /^install\.due .*: n1 \(when rule 1 matches\)$/);
});
