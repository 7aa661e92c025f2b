import assert from "node:assert/strict";
import fc from "fast-check";
import { callDone, chooseDisk, runProgram, shellScript, shellWord } from "../../../../boot/render/installers/shell.ts";
import { AWKWARD, fakeMachine, run } from "../../../support/installers.ts";
import { testWith } from "../../../support/needs.ts";

const DISKS = {
  loop0: { gb: 500, virtual: true },
  sda: { gb: 500, bus: "pci0/usb2/2-1" },
  sdb: { gb: 500, removable: 1 },
  sdc: { gb: 500, bus: "host3/session1" },
  sdd: { gb: 500, ro: 1 },
  sde: { gb: 480 },
  sdf: { gb: 100 },
  sdg: { gb: 4000 },
  sr0: { gb: 5 },
};

const choose = (machine, disk, shell) => machine.run(shellScript(chooseDisk(disk), 'echo "$disk"'), shell);

testWith(["busybox"], "a rule takes only a fixed disk within its bounds, under sh and BusyBox", async () => {
  await using machine = fakeMachine(DISKS);
  for (
    const [rule, expected, shell] of [
      [{ pick: "first" }, "sde"],
      [{ pick: "smallest" }, "sdf"],
      [{ pick: "largest" }, "sdg", ["busybox", "sh"]],
      [{ minGB: 100, maxGB: 1000, pick: "largest" }, "sde", ["busybox", "sh"]],
      [{ minGB: 100, maxGB: 100, pick: "only" }, "sdf"],
    ]
  ) assert.equal((await choose(machine, rule, shell)).stdout, `/dev/${expected}\n`);
});

testWith([], "no match, or several where one is wanted, stops with the reason", async () => {
  await using machine = fakeMachine(DISKS);
  assert.deepEqual(await choose(machine, { minGB: 481, maxGB: 1000 }), {
    ok: false,
    stdout: "",
    stderr: "bootloom: this machine has no fixed disk of at least 481 GB and at most 1000 GB; nothing was erased\n",
  });
  assert.match((await choose(machine, { pick: "only" })).stderr, /more than one fixed disk/);
});

testWith([], "a named disk is resolved, and must be a whole disk that exists", async () => {
  await using machine = fakeMachine(DISKS);
  machine.dir.write("dev/sde1", "");
  machine.dir.write("dev/disk/by-id/.keep", "");
  Deno.symlinkSync("../../sde", `${machine.dir.path}/dev/disk/by-id/ata-X_1`);
  assert.equal((await choose(machine, "/dev/disk/by-id/ata-X_1")).stdout, "/dev/sde\n");
  assert.equal((await choose(machine, "sdb")).stdout, "/dev/sdb\n");
  for (const name of ["sdz", "sde1", "/dev/disk/by-path/none"]) {
    assert.match((await choose(machine, name)).stderr, /is not a whole disk/);
  }
  for (const name of ["", "sda; reboot", "/etc/passwd", "sd*"]) assert.throws(() => chooseDisk(name), /is not a disk/);
});

testWith(["curl"], "the report is repeated until it is taken, and fails when it never is", async () => {
  await using late = fakeMachine({}, 2);
  assert.ok((await late.run(callDone(late.doneUrl))).ok);
  assert.deepEqual(late.calls, Array(3).fill(late.doneUrl));
  const never = await late.run(`curl() { false; }; sleep() { :; }\n${callDone(late.doneUrl)}`);
  assert.deepEqual([never.ok, late.calls.length], [false, 3]);
});

testWith([], "a script runs as written, under its own interpreter, and its failure counts", async () => {
  await using machine = fakeMachine();
  const script = `#!/bin/cat\n%end\n\n${AWKWARD}\n`;
  assert.equal((await machine.run(runProgram("x", script.replaceAll("\n", "\r\n")))).stdout, script);
  assert.deepEqual(await machine.run(shellScript(runProgram("x", "false\necho on"))), {
    ok: false,
    stdout: "",
    stderr: "",
  });
});

testWith([], "property: the shell reads a quoted word back unchanged", async () => {
  const text = fc.string({ unit: fc.constantFrom(..."ab '\"\\$`\n*?~#;&|<>(){}!=%ü") });
  const words = fc.sample(text, { seed: 1, numRuns: 300 * Number(Deno.env.get("FUZZ") ?? 1) });
  for (let at = 0; at < words.length; at += 300) {
    const batch = words.slice(at, at + 300);
    const { stdout } = await run("sh", ["-c", `printf '%s\\0' ${batch.map(shellWord).join(" ")}`]);
    assert.deepEqual(stdout.split("\0").slice(0, -1), batch);
  }
});

testWith(["busybox"], "a rule passes over NVMe volumes that lie across a network", async () => {
  await using machine = fakeMachine({ nvme0n1: { gb: 500 }, nvme1n1: { gb: 500 }, nvme2n1: { gb: 500 } });
  machine.dir.write("sys/block/nvme0n1/device/transport", "tcp\n");
  // With native multipath the device is a subsystem, which holds the controllers.
  machine.dir.write("sys/block/nvme1n1/device/nvme1/transport", "fc\n");
  machine.dir.write("sys/block/nvme2n1/device/nvme2/transport", "pcie\n");
  for (const shell of [undefined, ["busybox", "sh"]]) {
    assert.equal((await choose(machine, { pick: "first" }, shell)).stdout, "/dev/nvme2n1\n");
  }
});
