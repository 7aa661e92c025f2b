import assert from "node:assert/strict";
import { run } from "../../../mod/lab/mod.ts";
import { testWith } from "../../support/needs.ts";
import { tempDir } from "../../support/temp.ts";
import { bootloom, TOP } from "./support.ts";

const SOUND = `import { defineFleet, type Host, readCsv, secret } from "bootloom";
const rack = Object.fromEntries([1, 2, 3].map((n) => [\`r\${n}\`, { extends: "worker", mac: \`52:54:00:00:01:0\${n}\` } as const]));
const loop: Record<string, Host<"disk", "worker">> = {};
for (let n = 1; n < 4; n++) loop[\`l\${n}\`] = { profile: "disk", mac: \`52:54:00:00:02:0\${n}\` };
export default defineFleet({
  networks: { lan: { subnet: "192.0.2.0/24", pool: ["192.0.2.100", "192.0.2.200"] } },
  profiles: { disk: { type: "local" }, pick: { type: "menu", items: ["disk"], default: "disk" } },
  templates: { worker: { profile: "pick", vars: { token: secret("TOKEN") } } },
  hosts: {
    ...rack,
    ...loop,
    ...readCsv("hosts.csv"),
    ...Object.fromEntries([1, 2].map((n) => [\`i\${n}\`, { extends: ["worker"], mac: \`52:54:00:00:03:0\${n}\` }])),
    one: { extends: ["worker"], mac: "52:54:00:00:00:01" },
  },
  rules: [{ match: { network: "lan" }, profile: "disk" }],
});
`;

const whole = (hosts) =>
  `import { defineFleet, readCsv } from "bootloom";
export default defineFleet({
  profiles: { disk: { type: "local" } },
  templates: { worker: { profile: "disk" } },
  hosts: ${hosts},
});
`;

const FILES = {
  "hosts.csv": "name,mac,template\nc1,52:54:00:00:04:01,worker\n",
  "sound.ts": SOUND,
  "sound_csv.ts": whole('readCsv("hosts.csv")'),
  "sound_entries.ts": whole(
    'Object.fromEntries([1, 2].map((n) => [`n${n}`, { extends: ["worker"], profile: "disk", mac: `52:54:00:00:00:0${n}` }]))',
  ),
  "profile.ts": SOUND.replace('profile: "pick"', 'profile: "pikc"'),
  "template.ts": SOUND.replace('one: { extends: ["worker"]', 'one: { extends: ["wroker"]'),
  "network.ts": SOUND.replace('network: "lan"', 'network: "lna"'),
};
const MISSPELT = { "profile.ts": ["pikc", "pick"], "template.ts": ["wroker", "worker"], "network.ts": ["lna", "lan"] };

testWith(["node", "/usr/lib/ipxe/undionly.kpxe"], "init gives a sound fleet, and types with no install", async (t) => {
  using dir = tempDir(FILES);
  const cwd = dir.path;
  assert.equal((await bootloom(["init"], { cwd })).code, 0);

  await t.step("check passes it as written", async () => {
    const { code, stdout, stderr } = await bootloom(["check", "fleet.ts"], { cwd });
    assert.deepEqual([code, stderr], [0, ""]);
    assert.match(stdout, /is sound/);
    assert.match((await bootloom(["check", "sound.ts"], { cwd, env: { TOKEN: "t" } })).stdout, /10 hosts/);
  });

  const sources = ["fleet.ts", ...Object.keys(FILES).filter((name) => name.endsWith(".ts"))];
  const judges = {
    "deno check": [[Deno.execPath(), "check", "--quiet", ...sources], /^(?=TS\d+ )/m],
    tsc: [["node", `${TOP}/node_modules/typescript/bin/tsc`], /^(?=\w+\.ts\()/m],
  };
  for (const [name, [argv, start]] of Object.entries(judges)) {
    await t.step(`${name} finds each misspelt name, and nothing else`, async () => {
      const { stdout, stderr } = await run(argv, { cwd, check: false, env: { NO_COLOR: "1" } });
      const errors = (stdout + stderr).split(start);
      assert.equal(errors.length, 3, stdout + stderr);
      for (const [file, [wrong, right]] of Object.entries(MISSPELT)) {
        const headline = errors.find((error) => error.includes(file)).split("\n")[0];
        assert.ok(headline.includes(wrong) && headline.includes(right) && headline.length < 200, headline);
      }
    });
  }
});

testWith([], "init names the folder that it cannot write to", async () => {
  using dir = tempDir({ plain: "a file" });
  const { code, stderr } = await bootloom(["init", `${dir.path}/plain`]);
  assert.equal(code, 1);
  assert.match(stderr, /^bootloom: cannot write to .*plain: /);
});
