import assert from "node:assert/strict";
import { decide } from "../../../../boot/decide/decide.ts";
import { identify } from "../../../../boot/decide/subject.ts";
import { installsOf } from "../../../../boot/preview/plan/installs.ts";
import { erasureLines } from "../../../../boot/preview/plan/print.ts";
import { FleetIndex } from "../../../../infra/fleet_index.ts";
import { seeded } from "../../../support/seeded.ts";
import { LAB, MAC, OTHER } from "../../support.ts";

const linux = (keys) => ({ type: "linux", kernel: "linux", ...keys });
const PROFILES = {
  disk: { type: "local" },
  plain: linux(),
  wipe: linux({ kickstart: { disk: "sda" } }),
  remote: { type: "file", name: "n", server: "192.0.2.9" },
};
const NETWORKS = { lab: LAB, far: { subnet: "198.51.100.0/24" } };
const NO_RECORDS = { get: () => undefined, all: () => new Map() };

const indexOf = (keys) =>
  new FleetIndex({ fleet: { networks: NETWORKS, profiles: PROFILES, ...keys }, texts: {}, base: "/", sources: [] });
const started = async (before, after) =>
  (await installsOf(indexOf(before), indexOf(after), NO_RECORDS)).filter(({ isNew }) => isNew);
const asked = async (before, after) =>
  (await started(before, after)).map(({ machine, profile, when }) =>
    [machine, profile, when].filter(Boolean).join(" ")
  );

const on = (profile, host) => ({
  profiles: { ...PROFILES, p: profile },
  hosts: { n1: { mac: MAC, profile: "p", ...host } },
});
const steps = (...install) => ({ hosts: { n1: { mac: MAC, install } } });
const RAID = linux({ kickstart: { extra: ["zerombr", "clearpart --all --initlabel", "autopart"] } });
const SCRIPT = { type: "script", script: "#!ipxe" };
const BY_VARIABLE = linux({ args: "{{ vars.more }}" });
const away = (fallback) => ({ type: "chain", url: "http://example.com/", fallback });
const rules = (...pairs) => ({ rules: pairs.map(([match, profile]) => ({ match, profile })) });
const [ARM, BOTH, BIOS] = [{ arch: "arm64" }, { arch: ["arm64", "x86_64"] }, { firmware: "bios" }];
const BY_RULE = (place) => [`undeclared machines wipe when rule ${place} matches`];
const STRANGERS = { unknownHosts: { profile: "wipe" } };

for (
  const [name, before, after, expected] of [
    ["disk commands in extra", {}, on(RAID), ["n1 p"]],
    ["a plain kernel", {}, on(linux({ args: "done={{ urls.done }}" })), []],
    ["a script that is said to be harmless", {}, on({ ...SCRIPT, erasesDisk: false }), []],
    ["a script that is edited", on(SCRIPT), on({ ...SCRIPT, script: "#!ipxe\nshell" }), []],
    ["a profile that begins to erase under its old name", on(linux()), on(RAID), ["n1 p"]],
    ["extra lines that gain disk commands", on(linux({ kickstart: { extra: ["eula"] } })), on(RAID), ["n1 p"]],
    ["a chain that gains an installer as its fallback", on(away()), on(away("wipe")), ["n1 wipe"]],
    ["an answer file in a host's arguments", on(linux()), on(linux(), { args: "inst.ks=x" }), ["n1 p"]],
    ["an answer file in a template's arguments", on(linux()), {
      ...on(linux(), { extends: "t" }),
      templates: { t: { args: "autoinstall" } },
    }, ["n1 p"]],
    ["a harmless argument in a variable", {}, on(BY_VARIABLE, { vars: { more: "quiet" } }), []],
    [
      "a variable that comes to name an answer file",
      on(BY_VARIABLE, { vars: { more: "quiet" } }),
      on(BY_VARIABLE, { vars: { more: "ks=x" } }),
      ["n1 p"],
    ],
    ["an argument in a variable that a rule sets", {}, {
      ...on(BY_VARIABLE),
      vars: { more: "quiet" },
      rules: [{ hosts: "all", match: ARM, vars: { more: "ks=x" } }],
    }, ["n1 p"]],
    ["an erasing step after the one that is due", steps("plain"), steps("plain", "wipe"), ["n1 wipe after plain"]],
    ["a harmless step after the one that is due", steps("wipe"), steps("wipe", "plain"), []],
    ["an install of two steps", {}, steps("plain", "wipe"), ["n1 plain"]],
    ["an erasing step that was to come already", steps("plain", "wipe"), steps("plain", "disk", "wipe"), []],
    ["a wider match", rules([ARM, "wipe"]), rules([BOTH, "wipe"]), BY_RULE(1)],
    ["a narrower match", rules([BOTH, "wipe"]), rules([ARM, "wipe"]), []],
    ["a rule that is put before it", rules([ARM, "wipe"]), rules([BIOS, "disk"], [ARM, "wipe"]), []],
    ["the loss of a rule before it", rules([BIOS, "disk"], [ARM, "wipe"]), rules([ARM, "wipe"]), BY_RULE(1)],
    [
      "a wider rule before it",
      rules([ARM, "disk"], [BIOS, "wipe"]),
      rules([BOTH, "disk"], [BIOS, "wipe"]),
      [],
    ],
    ["two rules that erase only together", rules([ARM, "plain"]), {
      rules: [{ match: ARM, profile: "plain" }, { match: BIOS, args: "auto" }],
    }, ["undeclared machines plain when rules 1 and 2 match"]],
    ["a new network for strangers", { ...STRANGERS, networks: { lab: LAB } }, STRANGERS, [
      "undeclared machines wipe on network far",
    ]],
    ["a renamed network", rules([{ network: "lab" }, "wipe"]), {
      ...rules([{ network: "a" }, "wipe"]),
      networks: { a: LAB, b: NETWORKS.far },
    }, []],
  ]
) {
  Deno.test(`consent for ${name}`, async () => assert.deepEqual(await asked(before, after), expected));
}

Deno.test("a plan says why a profile counts as erasing, and how to say otherwise where that is allowed", async () => {
  assert.deepEqual(erasureLines(await started({}, { ...on(RAID), ...STRANGERS })), [
    "p counts as erasing because kickstart.extra has the disk command zerombr; " +
    "if it erases no disk, set erasesDisk: false on profile p.",
    "wipe counts as erasing because kickstart.disk names a disk to erase.",
  ]);
});

Deno.test("rules with too many combinations are asked about", async () => {
  const settings = [{ profile: "disk" }, { args: "quiet" }, { pxeMenu: { items: ["disk"] } }];
  const rules = Array.from({ length: 90 }, (_, n) => ({ match: { vendorClass: `v${n}` }, ...settings[n % 3] }));
  assert.deepEqual(await asked({}, { rules }), ["undeclared machines any profile"]);
});

const UUID = "00112233-4455-6677-8899-aabbccddeeff";
const MATCHES = {
  arch: ["arm64", "x86_64", ["arm64", "x86_64"]],
  firmware: ["bios", "uefi"],
  client: ["ipxe", ["uefi", "uefi-http"], "dhcp"],
  network: ["lab", "far", ["lab", "far"]],
  vendorClass: ["a*", "ab", "*"],
  mac: ["52:54", MAC, [OTHER, "06"]],
  uuid: [UUID],
};
const SETTINGS = {
  profile: ["wipe", "wipe", "plain", "disk", "remote", null],
  args: ["inst.ks=x", "quiet"],
  pxeMenu: [{ items: ["wipe"], timeout: 1 }, { items: ["disk"] }, null],
};
const REQUESTS = [["bios", 0], ["uefi", 7], ["uefi", 11], ["uefi-http", 16], ["ipxe", 7], ["dhcp"]]
  .flatMap(([kind, archCode]) =>
    [{}, { vendorClass: "ab", uuid: UUID }, { vendorClass: "ac" }].map((more) => ({ kind, archCode, ...more }))
  );

/** A random fleet, and the same with one or two edits. */
function randomChange({ pick, below, chance }) {
  const some = (table, count) =>
    Object.fromEntries(
      Array.from({ length: count }, () => pick(Object.keys(table))).map((key) => [key, pick(table[key])]),
    );
  const match = () => ({ ...some(MATCHES, 1 + below(2)), ...chance(0.2) && { not: some(MATCHES, 1) } });
  const rule = () => ({
    hosts: pick(["all", "all", "declared", "unknown"]),
    match: match(),
    ...pick([{ profile: "wipe" }, { ignore: chance(0.7) }, some(SETTINGS, 1), some(SETTINGS, 2)]),
  });
  const hosts = () => ({
    n1: { mac: MAC, ...some(SETTINGS, below(2)), ...chance(0.3) && { install: "plain" } },
    ...chance(0.7) && { n2: { mac: OTHER, ip: "192.0.2.12" } },
  });
  const unknownHosts = () => ({ ...some(SETTINGS, below(3)), ...pick([{}, {}, { hold: true }, { ignore: true }]) });
  const before = { rules: Array.from({ length: 1 + below(4) }, rule), hosts: hosts(), unknownHosts: unknownHosts() };
  const after = structuredClone(before);
  const edits = [
    (one) => one.match = match(),
    (one) => Object.assign(one.match, some(MATCHES, 1)),
    (one) => delete one.match[pick(Object.keys(one.match))],
    (one) => Object.assign(one, some(SETTINGS, 1)),
    () => after.rules.splice(below(after.rules.length), 1, ...Array.from({ length: below(3) }, rule)),
    () => after.rules.reverse(),
    () => after.hosts = hosts(),
    () => after.unknownHosts = unknownHosts(),
  ];
  for (let count = 1 + below(2); count > 0; count--) pick(edits)(pick(after.rules) ?? rule());
  return [before, after];
}

/** What the service's `decide` has this request install or erase with, now or once its install has finished. */
function destroys(index, client, place) {
  const subject = identify(index, client, index.networks[place]);
  const { settings } = subject;
  const finished = { generation: 0, done: [], finished: true, attempts: 0, updated: 1 };
  return [NO_RECORDS, { get: (table) => table === "install" ? finished : undefined }].flatMap((state) => {
    const { outcome, boot } = decide(index, subject, { state });
    if (boot?.step) return ["a step"];
    const name = outcome === "pxe-menu" && settings.pxeMenu.timeout ? settings.pxeMenu.items[0] : boot?.name;
    return ["wipe", "remote"].includes(name) || name === "plain" && settings.args === "inst.ks=x" ? [name] : [];
  });
}

Deno.test("a plan asks about every install that a change makes possible, and about none if nothing changes", async () => {
  const random = seeded(1);
  const count = { possible: 0, quiet: 0, needless: 0 };
  for (let round = 0; round < 200; round++) {
    const fleets = randomChange(random);
    const [before, after] = fleets.map(indexOf);
    const possible = new Set();
    for (const mac of [MAC, OTHER, "52:54:00:00:00:09", "06:00:00:00:00:01"]) {
      const machine = after.hostWith(mac)?.name ?? (before.hostWith(mac) ? `${mac} (was n2)` : "undeclared machines");
      // A host with an `ip` is assumed to stay on its network.
      for (const place of mac === OTHER && (before.hostWith(mac) || after.hostWith(mac)) ? [0] : [0, 1]) {
        for (const request of REQUESTS) {
          const now = destroys(after, { ...request, mac }, place);
          const old = now.length > 0 ? destroys(before, { ...request, mac }, place) : [];
          for (const what of now) if (!old.includes(what)) possible.add(`${machine}: ${what}`);
        }
      }
    }
    const listed = (await started(...fleets)).map((one) => `${one.machine}: ${one.repeats ? one.profile : "a step"}`);
    assert.deepEqual([...possible.difference(new Set(listed))], [], JSON.stringify(fleets));
    assert.deepEqual(await started(fleets[1], fleets[1]), [], JSON.stringify(fleets[1]));
    count[possible.size > 0 ? "possible" : listed.length > 0 ? "needless" : "quiet"]++;
  }
  assert.ok(count.possible > 30 && count.needless < count.quiet / 4, JSON.stringify(count));
});
