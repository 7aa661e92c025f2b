import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { cpSync, existsSync } from "node:fs";
import { run } from "../../../mod/lab/mod.ts";
import { BINARY_FLAGS, V8_FLAGS } from "../../../packaging/flags.ts";
import { quickStore } from "../../mod/pki/support.ts";
import { testWith } from "../../support/needs.ts";
import { tempDir } from "../../support/temp.ts";
import { labTest } from "../support/mod.ts";
import { TOP } from "./support.ts";

const FLEET = Deno.readTextFileSync(`${TOP}/examples/lab/fleet.ts`).replace("quiet", "earlyprintk=ttyS0");
const UNIT = Deno.readTextFileSync(`${TOP}/packaging/bootloom.service`);
const STUB = "/usr/lib/systemd/boot/efi/linuxx64.efi.stub";
const SLOW = { timeoutMs: 300_000 };

// The unit's own capabilities, on an ordinary user.
const CAPABILITIES = /^AmbientCapabilities=(.*)$/m.exec(UNIT)[1].toLowerCase().replaceAll("cap_", ",+").replace(
  / /g,
  "",
);
const AS_NOBODY = [
  ..."setpriv --reuid=65534 --regid=65534 --clear-groups --no-new-privs".split(" "),
  ...["inh-caps", "ambient-caps", "bounding-set"].map((set) => `--${set}=-all${CAPABILITIES}`),
];

/** Runs `command serve` as that user, with an empty Deno cache and no network, and boots a machine over HTTPS. */
async function bootsOverHttps(lab, command) {
  const home = `${lab.dir}/home`;
  const fleet = lab.writeFleet(FLEET);
  const store = await quickStore(`${home}/state/keys`);
  const trust = [(await store.ca()).cert];
  await run(["chown", "-R", "65534:65534", home]);
  const asUser = [...AS_NOBODY, "env", "-i", "PATH=/usr/bin:/bin", `HOME=${home}`, ...command];
  await using service = lab.spawn([...asUser, "serve", fleet, "--state", `${home}/state`, "--interface", "lab0"]);
  await service.waitFor('"kind":"ready"', 90_000);
  const status = Deno.readTextFileSync(`/proc/${service.pid}/status`);
  assert.match(status, /^Uid:\t65534\t65534/m);
  assert.match(status, /^CapEff:\t0*2400$/m);
  const machine = await lab.boot({ firmware: "uefi-http", trust });
  await machine.waitFor(/Command line: .*hostname=secure role=vault/);
  await machine.stop();
  assert.doesNotMatch(service.stdout.text, /"level":"error"|CAP_NET_RAW/);
  return { service, asUser, fleet, home };
}

/** Runs `command serve` as that user, and saves a fleet that eats memory and then a sound one. */
async function survivesRunawayFleet(lab, command) {
  const home = `${lab.dir}/runaway`;
  Deno.mkdirSync(home);
  Deno.chownSync(home, 65534, 65534);
  const fleet = lab.writeFleet("export default {};");
  // Deno refuses LD_ variables to the child of a process that may start only some programs.
  const env = ["env", "-i", "PATH=/usr/bin:/bin", `HOME=${home}`, "LD_LIBRARY_PATH=/none", "BOOTLOOM_FLEET_MEMORY=400"];
  const args = ["serve", fleet, "--state", `${home}/state`, "--interface", "lab0"];
  await using service = lab.spawn([...AS_NOBODY, ...env, ...command, ...args]);
  await service.waitFor('"kind":"ready"', 90_000);
  lab.writeFleet("for (const all = [];;) all.push(new Uint8Array(1 << 24).fill(1));");
  await service.waitFor("used more than 400 MB");
  lab.writeFleet('Deno.dlopen("libc.so.6", {});');
  await service.waitFor("may only read files and the environment");
  lab.writeFleet('export default { vars: { a: "b" as string } };');
  await service.waitFor("revision 2 is in force");
}

labTest("the bundle bounds a fleet's code, with the binary's permissions", ["setpriv"], async (lab) => {
  await run([`${TOP}/scripts/build`, "--out", lab.dir], SLOW);
  const deno = lab.write("deno", Deno.readFileSync(Deno.execPath()), 0o755);
  await survivesRunawayFleet(lab, [deno, "run", ...BINARY_FLAGS, `${lab.dir}/bootloom.js`]);
});

labTest("the bundle works alone, with the binary's permissions", ["setpriv", "curl", STUB], async (lab, t) => {
  await run([`${TOP}/scripts/build`, "--out", `${lab.dir}/built`, "--loaders"], SLOW);
  const deno = lab.write("alone/deno", Deno.readFileSync(Deno.execPath()), 0o755);
  const bundle = lab.write("alone/bootloom.js", Deno.readFileSync(`${lab.dir}/built/bootloom.js`), 0o755);

  await t.step("it boots a machine over HTTPS as an ordinary user", async () => {
    const { asUser, fleet, home } = await bootsOverHttps(lab, [deno, "run", ...BINARY_FLAGS, bundle]);
    await lab.run([...asUser, "doctor", fleet, "--state", `${home}/state`, "--interface", "lab0"]);
    await lab.run([...asUser, "init", `${home}/new`]);
    assert.match((await lab.run([...asUser, "demo"], { check: false })).stderr, /may not start other programs/);
  });

  // The mounts last only for the one command, which has a mount namespace of its own.
  const without = (folder, ...argv) => ["sh", "-c", 'mount -t tmpfs none "$0" && exec "$@"', folder, ...argv];

  await t.step("started by its first line, its demo names the packages that are missing", async () => {
    const { stderr } = await lab.run(without("/usr/lib/ipxe", bundle, "demo", "--machine=bios"), {
      check: false,
      env: { PATH: `${lab.dir}/alone:/usr/bin:/bin:/usr/sbin:/sbin` },
    });
    assert.match(stderr, /sudo apt install ipxe-qemu ipxe\n/);
  });

  await t.step("started by its first line, it downloads no package for a fleet", async () => {
    const fleet = lab.write("alone/fleet.ts", 'import "npm:is-number@7.0.0"; export default {};');
    const env = {
      PATH: `${lab.dir}/alone:/usr/bin:/bin`,
      DENO_DIR: `${lab.dir}/deno`,
      NPM_CONFIG_REGISTRY: "http://127.0.0.1:9",
    };
    const { stderr } = await lab.run([bundle, "check", fleet], { check: false, env });
    assert.match(stderr, /is-number.*packages; Bootloom downloads no package/);
    assert.doesNotMatch(stderr, /Download /);
  });

  await t.step("embedded loaders stand in for a package that is not installed", async () => {
    const check = (program) =>
      lab.run(without("/usr/lib/systemd/boot", deno, "run", ...BINARY_FLAGS, program, "check", "fleet.ts"), {
        check: false,
        env: { CACHE_DIRECTORY: `${lab.dir}/cache` },
      });
    assert.match((await check(bundle)).stderr, /install the package systemd-boot-efi/);
    const { code, stderr } = await check(`${lab.dir}/built/bootloom.js`);
    assert.equal(code, 0, stderr);
    const [{ name }] = Deno.readDirSync(`${lab.dir}/cache/loaders`);
    assert.deepEqual(Deno.readFileSync(`${lab.dir}/cache/loaders/${name}${STUB}`), Deno.readFileSync(STUB));
  });
});

testWith([STUB], "compile embeds the bundle and the loaders, and no node_modules", async () => {
  using dir = tempDir();
  // Deno itself stands in for denort: the embedding is real, but the result is not the program.
  const build = [`${TOP}/scripts/build`, "compile", "--loaders", "--target", "x86_64", "--out", dir.path];
  await run(build, { ...SLOW, env: { DENORT_BIN: Deno.execPath() } });
  const binary = Buffer.from(Deno.readFileSync(`${dir.path}/bootloom-x86_64`).buffer);
  assert.ok(binary.includes(Deno.readFileSync(STUB)));
  assert.ok(binary.includes("Boots and installs machines over the network"));
  assert.ok(binary.length - Deno.statSync(Deno.execPath()).size < 40e6);
});

const denoDir = Deno.env.get("DENO_DIR") ?? `${Deno.env.get("HOME")}/.cache/deno`;
const hasDenort = Boolean(Deno.env.get("DENORT_BIN")) || existsSync(`${denoDir}/dl/release/v${Deno.version.deno}`);

if (hasDenort) {
  labTest("the compiled binary boots a machine over HTTPS", ["setpriv"], async (lab) => {
    const target = Deno.build.arch === "x86_64" ? "x86_64" : "arm64";
    await run([`${TOP}/scripts/build`, "compile", "--loaders", "--target", target, "--out", lab.dir], SLOW);
    const hideStub = ["unshare", "--mount", "sh", "-c", 'mount -t tmpfs none /usr/lib/systemd/boot && exec "$@"', "sh"];
    await lab.run([...hideStub, `${lab.dir}/bootloom-${target}`, "check", lab.writeFleet(FLEET)], {
      env: { CACHE_DIRECTORY: `${lab.dir}/cache` },
    });
    await survivesRunawayFleet(lab, [`${lab.dir}/bootloom-${target}`]);
    await bootsOverHttps(lab, [`${lab.dir}/bootloom-${target}`]);
  });
} else {
  Deno.test.ignore("the compiled binary boots a machine (skipped: needs denort; run deno task compile once)", () => {});
}

/** A git repository that holds the checkout's files as they are now. */
async function copyOfCheckout(folder) {
  const git = (...args) => run(["git", "-c", "safe.directory=*", ...args]);
  const { stdout } = await git("-C", TOP, "ls-files", "-z", "--cached", "--others", "--exclude-standard");
  for (const file of stdout.split("\0").filter((file) => file && existsSync(`${TOP}/${file}`))) {
    cpSync(`${TOP}/${file}`, `${folder}/${file}`);
  }
  await git("init", "--quiet", folder);
  await git("-C", folder, "add", "--all");
  await git(
    "-C",
    folder,
    "-c",
    "user.name=Test",
    "-c",
    "user.email=test@example.com",
    "commit",
    "--quiet",
    "-m",
    "Copy",
  );
  return folder;
}

const SOURCES = {
  tarball: async (repo) => `${repo}/${(await run(["npm", "pack", "--silent"], { cwd: repo })).stdout.trim()}`,
  "git URL": (repo) => `git+file://${repo}`,
};

for (const [kind, sourceOf] of Object.entries(SOURCES)) {
  labTest(`npm install -g of a ${kind} gives the command and the module`, ["npm", "git", "setpriv"], async (lab) => {
    const repo = await copyOfCheckout(`${lab.dir}/repo`);
    const flags = ["--prefix", `${lab.dir}/npm`, "--prefer-offline", "--no-audit", "--no-fund"];
    const scripts = kind === "tarball" ? ["--ignore-scripts"] : [];
    await run(["npm", "install", "-g", ...flags, ...scripts, await sourceOf(repo)], { cwd: lab.dir, ...SLOW });
    Deno.removeSync(repo, { recursive: true });
    const { service } = await bootsOverHttps(lab, [`${lab.dir}/npm/bin/bootloom`]);
    assert.match(service.stdout.text, /stopping on SIGTERM/);

    // A project beside the global node_modules finds the package as any project finds its own.
    const project = { cwd: `${lab.dir}/npm/lib`, env: { XDG_CACHE_HOME: `${lab.dir}/cache`, NO_COLOR: "1" } };
    lab.write("npm/lib/package.json", '{ "type": "module", "dependencies": { "bootloom": "*" } }');
    lab.write("npm/lib/hosts.csv", "name,mac\nn1,52-54-00-00-00-01\n");
    const script = 'import * as b from "bootloom"; console.log(JSON.stringify(b.defineFleet(b.readCsv("hosts.csv"))))';
    const { stdout } = await run(["node", lab.write("npm/lib/use.js", script)], project);
    assert.deepEqual(JSON.parse(stdout), { n1: { mac: "52:54:00:00:00:01" } });
    lab.write("npm/lib/fleet.ts", FLEET.replace('profile: "hello"', 'profile: "helo"'));
    const judge = kind === "tarball"
      ? ["node", `${TOP}/node_modules/typescript/bin/tsc`, "--strict", "--noEmit", "--module", "nodenext"]
      : [Deno.execPath(), "check", "--quiet"];
    const judged = await run([...judge, "fleet.ts"], { ...project, check: false });
    const errors = (judged.stdout + judged.stderr).match(/TS\d+.*/g);
    assert.equal(errors?.length, 1, judged.stdout + judged.stderr);
    assert.match(errors[0], /"helo".*"hello"/);
  });
}

Deno.test("the shell launchers give V8 the bundle's flags", () => {
  for (const file of ["bin/bootloom", "scripts/run"]) {
    assert.equal(/^v8=(\S+)/m.exec(Deno.readTextFileSync(`${TOP}/${file}`))[1], V8_FLAGS);
  }
});

testWith(["systemd-analyze"], "systemd accepts the unit, and rates it as hardened", async () => {
  using dir = tempDir({ "bootloom.service": UNIT.replace("/usr/local/bin/bootloom", `${TOP}/bin/bootloom`) });
  const unit = `${dir.path}/bootloom.service`;
  assert.deepEqual(await run(["systemd-analyze", "verify", unit]), { code: 0, stdout: "", stderr: "" });
  await run(["systemd-analyze", "security", "--offline=true", "--threshold=25", unit]);
});
