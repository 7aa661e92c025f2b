import assert from "node:assert/strict";
import { PLAN_LIMITS } from "../../../../boot/preview/plan/groups.ts";
import { makePlan } from "../../../../boot/preview/plan/mod.ts";
import { formatPlan } from "../../../../boot/preview/plan/print.ts";
import { compileData } from "../../../../infra/compile/mod.ts";
import { FleetIndex } from "../../../../infra/fleet_index.ts";
import { maskUrls } from "../../../../infra/secrets.ts";
import { INSTALLER } from "../../operate/support.ts";
import { fleetWith, LAB, MAC, OTHER } from "../../support.ts";

const PROFILES = {
  rescue: { type: "linux", kernel: "linux", args: ["hostname={{ host.name }} role={{ vars.role }}"] },
  disk: { type: "local" },
  debian: INSTALLER,
};

function fleet(changes = {}) {
  return fleetWith({
    profiles: PROFILES,
    templates: { worker: { profile: "rescue", vars: { role: "worker" } } },
    hosts: { n1: { mac: MAC, extends: "worker" }, n2: { mac: OTHER, extends: "worker" } },
    ...changes,
  });
}

function plan(before, after, { records = {}, texts = [{}, {}], host } = {}) {
  const [old, now] = [before, after].map((data, place) => {
    const { compiled, faults } = compileData(structuredClone(data), texts[place], "/fleet");
    assert.deepEqual(faults.filter(({ severity }) => severity === "error"), []);
    return new FleetIndex(compiled, place + 1);
  });
  const all = (table) => new Map(Object.entries(records[table] ?? {}));
  return makePlan(old, now, { state: { all, get: (table, key) => all(table).get(key) }, host });
}

const names = ({ hosts }) => hosts.map(({ name }) => name);
const changedLines = ({ diff }) => diff.split("\n").filter((line) => /^[+-]/.test(line));
const starting = ({ installs }) =>
  installs.filter(({ isNew }) => isNew).map(({ machine, profile, repeats }) =>
    `${machine} ${profile}${repeats ? " always" : ""}`
  );

Deno.test("a fleet whose keys stand in another order has no changes", async () => {
  const { n1, n2 } = fleet().hosts;
  const made = await plan(fleet(), fleet({ hosts: { n2, n1: { extends: n1.extends, mac: "52-54-00-00-00-01" } } }));
  assert.deepEqual([made.changed, made.fleet, made.groups], [false, [], []]);
});

Deno.test("an inherited change is one group, although each script names its own host", async () => {
  const hosts = { ...fleet().hosts, n3: { mac: "52:54:00:00:00:03", extends: "worker", vars: { role: "own" } } };
  const made = await plan(
    fleet({ hosts }),
    fleet({ hosts, templates: { worker: { profile: "rescue", vars: { role: "db" } } } }),
  );
  assert.deepEqual(made.groups.map(names), [["n1", "n2"]]);
  assert.deepEqual(made.groups[0].settings, [{ path: "vars.role", before: '"worker"', after: '"db"' }]);
  assert.deepEqual(changedLines(made.groups[0].files[0]), [
    "-kernel http://192.0.2.1/b/<ticket>/kernel hostname=n1 role=worker",
    "+kernel http://192.0.2.1/b/<ticket>/kernel hostname=n1 role=db",
  ]);
});

Deno.test("hosts whose scripts change differently are not grouped, and one can be shown alone", async () => {
  const hosts = { n1: { mac: MAC, extends: "worker" }, n2: { mac: OTHER, extends: "worker", vars: { role: "db" } } };
  const after = fleet({ hosts, profiles: { ...PROFILES, rescue: { ...PROFILES.rescue, args: "is={{ vars.role }}" } } });
  const made = await plan(fleet({ hosts }), after);
  assert.deepEqual(made.groups.map((group) => [names(group), group.uses]), [[["n1"], ["profile rescue"]], [["n2"], [
    "profile rescue",
  ]]]);
  assert.deepEqual((await plan(fleet({ hosts }), after, { host: "n2" })).groups.map(names), [["n2"]]);
});

Deno.test("an answer file's diff holds the change alone, with no ticket and no secret", async () => {
  const hosts = { n1: { mac: MAC, install: "debian" } };
  const users = [{ name: "ops", passwordHash: "$6$salt$another.one" }, {
    name: "two",
    passwordHash: { secret: { env: "PATH" } },
  }];
  const debian = { ...INSTALLER, preseed: { ...INSTALLER.preseed, disk: "/dev/sdb" } };
  const moved = await plan(fleet({ hosts }), fleet({ hosts, profiles: { first: PROFILES.disk, ...PROFILES, debian } }));
  assert.deepEqual(moved.groups[0].files.map(({ name }) => name), ["debian/preseed-disk.sh"]);
  assert.ok(changedLines(moved.groups[0].files[0]).every((line) => /vda|sdb/.test(line)));
  const secret = await plan(
    fleet(),
    fleet({
      hosts,
      profiles: { ...PROFILES, debian: { ...INSTALLER, preseed: { ...INSTALLER.preseed, users } } },
      authorize: { url: "https://ops:in-the-url@example.com/", token: "bearer-text" },
      notify: [{ url: "https://example.com/hooks/in-the-path", secret: "signing-text" }],
    }),
  );
  assert.ok(secret.groups[0].files.some(({ diff }) => diff.includes("********")));
  for (
    const text of [
      "written.out",
      "another.one",
      "in-the-url",
      "bearer-text",
      "in-the-path",
      "signing-text",
      Deno.env.get("PATH"),
    ]
  ) {
    assert.ok(!JSON.stringify(secret).includes(text), text);
  }
});

Deno.test("a template file's change reaches the hosts that render it", async () => {
  const data = fleet({ profiles: { rescue: { type: "script", template: "own.ipxe" } } });
  const made = await plan(data, data, {
    texts: [{ "own.ipxe": "#!ipxe\necho a\n" }, { "own.ipxe": "#!ipxe\necho {{ host.name }}\n" }],
  });
  assert.deepEqual(made.templates.map(changedLines), [["-echo a", "+echo {{ host.name }}"]]);
  assert.deepEqual(made.groups.map((group) => [group.count, changedLines(group.files[0])]), [[2, [
    "-echo a",
    "+echo n1",
  ]]]);
});

Deno.test("a network's option reaches its hosts, and a wider pool reaches none", async () => {
  const dns = await plan(fleet(), fleet({ networks: { lab: { ...LAB, dns: "192.0.2.53" } } }));
  assert.deepEqual(dns.groups[0].settings.map(({ path }) => path), ["options.domain-name-servers"]);
  const pool = await plan(fleet(), fleet({ networks: { lab: { ...LAB, pool: ["192.0.2.100", "192.0.2.250"] } } }));
  assert.deepEqual([pool.changed, pool.groups], [true, []]);
});

const DUE = { n1: { mac: MAC, install: "debian", profile: "disk" } };
const FINISHED = {
  install: { [`mac:${MAC}`]: { generation: 0, done: ["debian"], finished: true, attempts: 0, updated: 1 } },
};
const UUID = "4c4c4544-0042-3010-8052-b4c04f564433";
const TWO = { lab: LAB, far: { subnet6: "2001:db8:1::/64" } };
const ON_FAR = [{ hosts: "declared", match: { network: "far" }, profile: "debian" }];
const TIMED = { ...PROFILES, pick: { type: "menu", items: ["disk", "debian"], default: "debian", timeout: 5 } };

for (
  const [name, before, after, expected, records] of [
    ["a new install", {}, { hosts: DUE }, ["n1 debian"]],
    ["an install that was due before", { hosts: DUE }, { hosts: DUE, vars: { a: 1 } }, []],
    ["a finished host under a new name", { hosts: DUE }, { hosts: { renamed: DUE.n1 } }, [], FINISHED],
    ["a due host that gets another card", { hosts: DUE }, { hosts: { n1: { ...DUE.n1, mac: OTHER } } }, ["n1 debian"]],
    ["a due host that is no longer denied", { hosts: DUE, access: { deny: [MAC] } }, { hosts: DUE }, ["n1 debian"]],
    ["an installer as the profile", {}, { hosts: { n1: { mac: MAC, profile: "debian" } } }, ["n1 debian always"]],
    ["an installer as a menu's default", {}, { profiles: TIMED, hosts: { n1: { mac: MAC, profile: "pick" } } }, [
      "n1 debian always",
    ]],
    ["an installer for strangers", {}, { unknownHosts: { profile: "debian" } }, ["undeclared machines debian always"]],
    [
      "a removed host that falls to the strangers' installer",
      { unknownHosts: { profile: "debian" } },
      { unknownHosts: { profile: "debian" }, hosts: { n1: fleet().hosts.n1 } },
      [`${OTHER} (was n2) debian always`],
    ],
    [
      "an installer by a rule for BIOS machines",
      {},
      { hosts: { n1: { mac: MAC } }, rules: [{ hosts: "declared", match: { firmware: "bios" }, profile: "debian" }] },
      ["n1 debian always"],
    ],
    [
      "an install by a rule for a UUID that the host may turn out to have",
      {},
      {
        rules: [{
          hosts: "declared",
          match: { mac: MAC, uuid: "4c4c4544-0042-3010-8052-b4c04f564433" },
          install: "debian",
        }],
      },
      ["n1 debian"],
    ],
    [
      "an install by a rule for the MAC of a host that is declared by UUID",
      {},
      { hosts: { n1: { uuid: UUID } }, rules: [{ hosts: "declared", match: { mac: MAC }, install: "debian" }] },
      ["n1 debian"],
    ],
    [
      "a stranger that is let in by its UUID",
      { unknownHosts: { profile: "debian" }, access: { allow: [MAC] } },
      { unknownHosts: { profile: "debian" }, access: { allow: [MAC, UUID] } },
      [`${UUID} debian always`],
    ],
    [
      "a stranger whose UUID is no longer denied",
      { unknownHosts: { profile: "debian" }, access: { deny: [UUID] } },
      { unknownHosts: { profile: "debian" } },
      [`${UUID} debian always`],
    ],
    [
      "an approved machine that was declared, and is so no longer",
      {},
      { hosts: { n1: fleet().hosts.n1 } },
      [`${OTHER} (was n2) debian always`],
      { approval: { [OTHER]: { profile: "debian", time: 1 } } },
    ],
    [
      "an approved machine that is known only by its UUID",
      {},
      { profiles: { ...PROFILES, disk: INSTALLER } },
      [`${UUID} disk always`],
      { approval: { [UUID]: { profile: "disk", time: 1 } } },
    ],
    [
      "an installer as the profile that follows an install",
      {},
      { hosts: { n1: { mac: MAC, install: "rescue", profile: "debian" } } },
      ["n1 rescue", "n1 debian always"],
    ],
    [
      "an installer by a rule for a host's IPv6 network",
      {},
      { hosts: { n1: { mac: MAC, ip6: "2001:db8:1::11" } }, networks: TWO, rules: ON_FAR },
      ["n1 debian always"],
    ],
    [
      "an approved machine whose profile becomes an installer",
      {},
      { profiles: { ...PROFILES, disk: INSTALLER } },
      ["52:54:00:00:00:09 disk always"],
      { approval: { "52:54:00:00:00:09": { profile: "disk", time: 1 } } },
    ],
  ]
) {
  Deno.test(`installs that a plan calls out: ${name}`, async () => {
    assert.deepEqual(starting(await plan(fleet(before), fleet(after), { records })), expected);
  });
}

Deno.test("a large change renders a bounded number of hosts, prints little, and lists every install", async () => {
  const count = PLAN_LIMITS.rendered + 300;
  const hosts = Object.fromEntries(
    Array.from(
      { length: count },
      (_, n) => [`n${n}`, { mac: `5254${n.toString(16).padStart(8, "0")}`, extends: "worker" }],
    ),
  );
  const templates = { worker: { ...fleet().templates.worker, install: "rescue" } };
  const made = await plan(fleet({ hosts }), fleet({ hosts, templates }));
  assert.deepEqual(made.groups.map(({ count, rendered }) => [count, rendered]), [[count, PLAN_LIMITS.rendered]]);
  assert.equal(made.installs.length, count);
  assert.ok(formatPlan(made).split("\n").length < 30);
});

Deno.test("a printed plan holds no control character of the fleet's", async () => {
  const made = await plan(fleet(), fleet({ vars: { "a\x1b[2J": "b\x9b2J\u202e" } }));
  assert.doesNotMatch(formatPlan(made).replaceAll("\n", ""), /[\p{Cc}\p{Cf}]/u);
});

Deno.test("a written password is masked whatever its shape", async () => {
  const vars = {
    password: 246810,
    db_password: "hunter2",
    apiToken: "hunter2",
    "root-password-hash": "hunter2",
    token_url: "shown.example.com",
    token: { prod: "hunter2", list: ["hunter2"], kept: { secret: { env: "NAME" } } },
    mirror: "http://ops:hun@ter2@mirror.example.com/a",
  };
  const args = "{{ vars.password }} {{ vars.token.prod }} {{ vars.mirror | url_encode }}";
  const hosts = { n1: { mac: MAC, extends: "worker", args, vars } };
  const said = JSON.stringify(await plan(fleet(), fleet({ vars, hosts })));
  assert.doesNotMatch(said, /246810|ter2/);
  assert.match(said, /shown\.example\.com/);
  assert.match(said, /mirror\.example\.com[^]*NAME|NAME[^]*mirror\.example\.com/);
});

Deno.test("masking a long text that only looks like many URLs ends", () => {
  const text = `${"a.".repeat(2_000_000)}@`;
  assert.equal(maskUrls(text), text);
});

Deno.test("the order of the networks on one link is a change, since the first pool fills first", async () => {
  const [a, b] = [{ ...LAB, link: "wire" }, { subnet: "198.51.100.0/24", link: "wire" }];
  const made = await plan(fleet({ networks: { a, b } }), fleet({ networks: { b, a } }));
  assert.deepEqual([made.changed, made.fleet.map(({ after }) => after)], [true, ['["b","a"]']]);
});

Deno.test("a change that reaches a host only by its second card is shown, and one for all its cards once", async () => {
  const hosts = { n1: { mac: [MAC, "02:aa:00:00:00:01"] }, n2: { mac: [OTHER, "02:aa:00:00:00:02"] } };
  const withRule = (profile, more) =>
    fleet({ hosts, vars: { role: "a" }, rules: [{ hosts: "declared", match: { mac: "02:aa" }, profile }], ...more });
  const summary = ({ groups }) =>
    groups.map((group) => [names(group), group.when, group.settings.map(({ path }) => path), group.uses]);
  const byCard = (settings, uses = []) => [[["n1", "n2"], "by card 2", settings, uses]];

  const made = await plan(withRule("disk"), withRule("rescue"));
  assert.deepEqual(summary(made), byCard(["profile"]));
  assert.match(formatPlan(made), /~ 2 hosts: n1, n2, by card 2\n[^]*\+kernel .*hostname=n1/);
  const profiles = { ...PROFILES, rescue: { ...PROFILES.rescue, args: "quiet" } };
  assert.deepEqual(
    summary(await plan(withRule("rescue"), withRule("rescue", { profiles }))),
    byCard([], ["profile rescue"]),
  );
  assert.deepEqual(
    summary(await plan(fleet({ hosts }), fleet({ hosts, access: { deny: ["02:aa"] } }))),
    byCard(["access"]),
  );
  assert.deepEqual(summary(await plan(withRule("disk"), withRule("disk", { vars: { role: "b" } }))), [
    [["n1", "n2"], undefined, ["vars.role"], []],
  ]);
});

Deno.test("a new rule's boot is compared with the old boot on the same network", async () => {
  const hosts = { n1: { mac: MAC, ip: "192.0.2.11", ip6: "2001:db8:1::11" } };
  const rules = [{ hosts: "declared", match: { network: "far", userClass: "x" }, profile: "disk" }];
  const { groups } = await plan(fleet({ networks: TWO, hosts }), fleet({ networks: TWO, hosts, rules }));
  assert.deepEqual(groups.map(({ when, settings }) => [when, settings.map(({ path }) => path)]), [
    ["on network far when rule 1 matches", ["profile"]],
  ]);
});
