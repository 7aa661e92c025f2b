// The child process that loads a fleet: its limits, its end, and what the service does meanwhile.
import assert from "node:assert/strict";
import { existsSync } from "node:fs";
import { compileIsolated } from "../../../infra/compile/isolated.ts";
import { compileFile } from "../../../infra/compile/mod.ts";
import { runInChild } from "../../../infra/load/child.ts";
import { run } from "../../../mod/lab/mod.ts";
import { tempDir } from "../../support/temp.ts";
import { bootloom, TOP } from "../ship/support.ts";
import { macOf } from "./clients.ts";
import { eventually, faultTest, health, smallFleet } from "./support.ts";

const SERVER = "192.0.2.1";
const SMALL = { BOOTLOOM_FLEET_MEMORY: "300" };
const HEAP_LOOP = "for (const all = [];;) all.push(new Array(480).fill(0));";
const BUFFER_LOOP = "for (const all = [];;) all.push(new Uint8Array(1 << 24).fill(1));";
const BUSY_LOOP = "while (true);";

/** The fields of /proc/PID/stat from the third on, or undefined for a process that has ended. */
function statOf(path) {
  try {
    const fields = Deno.readTextFileSync(`/proc/${path}/stat`).split(") ")[1].split(" ");
    return fields[0] === "Z" ? undefined : { nice: Number(fields[16]) };
  } catch {
    return undefined;
  }
}

/** The ID of the process that is loading a file in `dir`, once it has confined itself. */
function loaderOf(dir) {
  return eventually(
    "the child process",
    () =>
      [...Deno.readDirSync("/proc")].map(({ name }) => Number(name)).find((pid) => {
        if (!statOf(pid)) return false;
        const command = Deno.readTextFileSync(`/proc/${pid}/cmdline`);
        return command.includes("--load-fleet") && command.includes(dir) &&
          Deno.readTextFileSync(`/proc/${pid}/oom_score_adj`) === "1000\n";
      }),
  );
}

const ended = (pid) => eventually("the child to end", () => !statOf(pid));

function codeFleet(lab, code) {
  lab.write("files/linux", "kernel");
  return `${code}\nexport default ${JSON.stringify(smallFleet({ root: lab.files }))};`;
}

faultTest("a service outlives code that eats memory, and loads the mended import", [], async (lab, relay) => {
  const service = await lab.serve(codeFleet(lab, ""), [], { env: SMALL });
  for (const [place, loop] of [HEAP_LOOP, BUFFER_LOOP].entries()) {
    const from = service.events.length;
    lab.write(`racks${place}.ts`, loop);
    lab.writeFleet(codeFleet(lab, `import "./racks${place}.ts";`));
    await service.waitForEvent(
      { outcome: "fault", message: /fleet\.ts: .*more than 300 MB; look for a loop/ },
      60_000,
      from,
    );
    assert.ok(await relay.ask(SERVER, "discover", macOf(1)));
    lab.write(`racks${place}.ts`, "");
    await service.waitForEvent({ kind: "fleet", outcome: /applied|unchanged/ }, 60_000, from);
  }
  assert.equal(service.program.stderr.text, "");
});

faultTest("an endless loop gives way to the service, and dies with it", [], async (lab) => {
  for (const end of ["stop", "kill"]) {
    const service = await lab.serve(codeFleet(lab, ""));
    lab.writeFleet(codeFleet(lab, BUSY_LOOP));
    const pid = await loaderOf(lab.dir);
    for (const { name } of Deno.readDirSync(`/proc/${pid}/task`)) {
      assert.ok((statOf(`${pid}/task/${name}`)?.nice ?? Infinity) > statOf(service.pid).nice);
    }
    // A stopped child cannot notice anything by itself, as if it were waiting for a file system.
    Deno.kill(pid, "SIGSTOP");
    await service[end]();
    await ended(pid);
  }
});

faultTest("DHCP is answered while a YAML fleet is parsed, because the child parses it", [], async (lab, relay) => {
  lab.write("files/linux", "kernel");
  const { hosts, ...rest } = smallFleet({ root: lab.files });
  const entries = (values, indent) =>
    Object.entries(values).map(([key, one]) => `${indent}${key}: ${JSON.stringify(one)}\n`).join("");
  const save = () => lab.write("fleet.yaml", `${entries(rest, "")}hosts:\n${entries(hosts, "  ")}`);
  const service = await lab.serve(undefined, [save()]);
  for (let n = 5; n <= 5000; n++) hosts[`n${n}`] = { mac: macOf(n) };
  save();
  const pid = await loaderOf(lab.dir);
  Deno.kill(pid, "SIGSTOP");
  assert.ok(await relay.ask(SERVER, "discover", macOf(1)));
  assert.equal((await health(SERVER)).revision, 1);
  Deno.kill(pid, "SIGCONT");
  await service.waitForEvent({ outcome: "applied", message: /revision 2 .* 5000 hosts/ });
});

Deno.test("code that is past its time is stopped, and the files that it read are known", async () => {
  using dir = tempDir({ "f.ts": 'import "./loop.ts";', "loop.ts": BUSY_LOOP });
  const files = new Set();
  const refused = assert.rejects(
    runInChild("compile", `${dir.path}/f.ts`, files, { limits: { codeMs: 3000 } }),
    /f\.ts: error: the fleet's code did not finish within 3 seconds; look for a loop/,
  );
  const pid = await loaderOf(dir.path);
  await refused;
  await ended(pid);
  assert.deepEqual([...files], [`${dir.path}/f.ts`, `${dir.path}/loop.ts`]);
});

Deno.test("a read that never returns is given up on an abort, or at the time limit", async () => {
  using dir = tempDir({ "f.ts": 'import "./stalled.ts";' });
  await run(["mkfifo", `${dir.path}/stalled.ts`, `${dir.path}/stalled.json`]);
  const [files, abort] = [new Set(), new AbortController()];
  const loading = compileIsolated(`${dir.path}/f.ts`, files, abort.signal);
  const pid = await loaderOf(dir.path);
  await eventually("the read", () => files.has(`${dir.path}/stalled.ts`));
  abort.abort(new Error("changed again"));
  await assert.rejects(loading, /changed again/);
  await ended(pid);
  await assert.rejects(
    runInChild("compile", `${dir.path}/stalled.json`, new Set(), { limits: { totalMs: 300 } }),
    /did not load within 0.3 seconds; check that the file system of .*stalled\.json answers/,
  );
});

Deno.test("the child gives the same fleet, faults, lines and files as a command finds", async () => {
  const hosts = Array.from({ length: 2000 }, (_, n) => `  n${n}:\n    mac: ${macOf(n)}\n    vars: { a: é😀 }\n`);
  using dir = tempDir({
    "f.yaml": `profiles:\n  p: { type: script, template: s.ipxe }\nhots: 1\nhosts:\n${hosts.join("")}    profile: q\n`,
    "s.ipxe": "#!ipxe\n",
    "f.ts": "const hosts = {\n  n1500: {\n    vars: {} } };\nexport default { hosts };",
    "f.json": "{\n]",
  });
  const later = [{ severity: "error", message: "found later", path: ["hosts", "n1500", "vars", "a"] }];
  const outcome = async (compile, name, files = new Set()) => {
    const { compiled, faults, locate } = await compile(`${dir.path}/${name}`, files).catch((error) => error);
    return JSON.parse(JSON.stringify({ compiled, faults, files: [...files], line: locate?.(later)[0].line }));
  };
  for (const [name, line] of [["f.yaml", 4507], ["f.ts", 3], ["f.json"], ["absent.json"]]) {
    const isolated = await outcome(compileIsolated, name);
    assert.deepEqual(isolated, await outcome(compileFile, name));
    assert.equal(isolated.line, line);
    assert.ok(isolated.faults.length > 0);
  }
});

Deno.test("a command has the same memory limit, and shows no more than a megabyte of what code prints", async () => {
  using dir = tempDir({ "f.ts": `console.log("x".repeat(3 << 20));\n${BUFFER_LOOP}` });
  const { code, stdout, stderr } = await bootloom(["check", "f.ts"], { cwd: dir.path, env: SMALL });
  assert.deepEqual([code, stdout], [1, ""]);
  assert.match(
    stderr.slice(1 << 20),
    /^\n\(the rest .* left out\)\nf\.ts: error: .* more than 300 MB; look for a loop/,
  );
  const wrong = await bootloom(["check", "f.ts"], { cwd: dir.path, env: { BOOTLOOM_FLEET_MEMORY: "2G" } });
  assert.match(wrong.stderr, /BOOTLOOM_FLEET_MEMORY is "2G"; give a whole number of megabytes/);
});

Deno.test("code that writes without end is stopped", async () => {
  using dir = tempDir({
    "f.ts": "for (const bytes = new Uint8Array(1 << 20).fill(97);;) Deno.stdout.writeSync(bytes);",
  });
  await assert.rejects(compileIsolated(`${dir.path}/f.ts`, new Set()), /f\.ts: error: .*more than 256 MiB of data/);
});

Deno.test("when V8 itself runs out of memory, it leaves no dump and no core file", async () => {
  using dir = tempDir({ "f.ts": HEAP_LOOP });
  const { code, stderr } = await run(["prlimit", "--core=1000000", `${TOP}/scripts/run`, "check", "f.ts"], {
    check: false,
    cwd: dir.path,
    env: { DENO_V8_FLAGS: "--max-old-space-size=100" },
  });
  assert.equal(code, 1);
  assert.match(stderr, /^f\.ts: error: .*lack of memory; look for a loop that never ends\n1 error\n$/);
  assert.ok(!existsSync(`${dir.path}/core`));
});

Deno.test("code has the command's directory, environment and input, and cannot garble the result", async () => {
  const code = `Deno.stdout.writeSync(new TextEncoder().encode("no end of line"));
    const input = await new Response(Deno.stdin.readable).text();
    const names = [Deno.readTextFileSync("name.txt"), Deno.env.get("NAME"), input];
    export default { profiles: Object.fromEntries(names.map((name) => [name, { type: "local" }])) };`;
  using dir = tempDir({ "site/f.ts": code, "name.txt": "a" });
  const command = ["sh", "-c", 'printf c | "$0" check site/f.ts', `${TOP}/scripts/run`];
  const { stdout, stderr } = await run(command, { cwd: dir.path, env: { NAME: "b" } });
  assert.match(stdout, /^site\/f\.ts is sound: 0 networks, 3 profiles/);
  assert.match(stderr, /^no end of line/);
});
