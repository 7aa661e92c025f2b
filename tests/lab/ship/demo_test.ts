import assert from "node:assert/strict";
import { Program, run } from "../../../mod/lab/mod.ts";
import { testWith } from "../../support/needs.ts";
import { tempDir } from "../../support/temp.ts";
import { TOP } from "./support.ts";

const NEEDS = ["root", "ip", "qemu-system-x86_64", "/usr/share/OVMF"];

async function assertNothingLeft(demo, scratch) {
  assert.match(demo.stdout.text, /Removed the network/);
  assert.ok(!(await run(["ip", "netns", "list"])).stdout.includes(`bootloom-${demo.pid}-`));
  assert.deepEqual([...Deno.readDirSync(scratch)], []);
}

testWith(NEEDS, "the demo boots a signed image over HTTPS with Secure Boot on", async () => {
  using dir = tempDir();
  await using demo = new Program([`${TOP}/scripts/run`, "demo"], { env: { TMPDIR: dir.path } });
  assert.equal(await demo.exited, 0, demo.output.tail());
  assert.match(demo.stdout.text, /leased 192.0.2.11[^]*sent the signed image[^]*Secure Boot: +on/);
  assert.match(demo.stdout.text, /Command line: .*hostname=secure role=vault/);
  await assertNothingLeft(demo, dir.path);
});

testWith(NEEDS, "Ctrl-C ends the demo and leaves nothing behind", async () => {
  using dir = tempDir();
  // A terminal signals the whole process group.
  const argv = ["setsid", `${TOP}/scripts/run`, "demo", "--machine", "bios"];
  await using demo = new Program(argv, { env: { TMPDIR: dir.path } });
  await demo.waitFor("offered 192.0.2.13", 90_000);
  Deno.kill(-demo.pid, "SIGINT");
  assert.equal(await demo.exited, 130, demo.output.tail());
  assert.equal(demo.stderr.text, "");
  await assertNothingLeft(demo, dir.path);
});
