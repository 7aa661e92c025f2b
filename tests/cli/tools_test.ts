import assert from "node:assert/strict";
import { existsSync } from "node:fs";
import { fileURLToPath } from "node:url";
import { tempDir } from "../support/temp.ts";

const RUN = fileURLToPath(new URL("../../scripts/run", import.meta.url));

async function bootloom(dir, line) {
  const { code, stdout, stderr } = await new Deno.Command(RUN, { args: line.split(" "), cwd: dir.path }).output();
  return { code, stdout: new TextDecoder().decode(stdout), stderr: new TextDecoder().decode(stderr) };
}

Deno.test("image pack writes what image inspect accepts, and neither loses nor hides anything", async () => {
  using dir = tempDir({ fw: "hello", dtb: Uint8Array.of(0xd0, 0x0d, 0xfe, 0xed) });
  const [packed, onInput, missing] = await Promise.all([
    bootloom(dir, "image pack --firmware fw --dtb dtb --output boot.img --json"),
    bootloom(dir, "image pack --firmware fw --dtb dtb --output fw"),
    bootloom(dir, "image pack --firmware fw --dtb absent --output other.img"),
  ]);
  assert.deepEqual([packed.code, JSON.parse(packed.stdout).size], [0, 64]);
  assert.match(onInput.stderr, /fw is one of the inputs/);
  assert.match(missing.stderr, /absent: no such file/);
  assert.ok(!existsSync(`${dir.path}/other.img`) && Deno.readTextFileSync(`${dir.path}/fw`) === "hello");
  dir.write("bad.img", Deno.readFileSync(`${dir.path}/boot.img`).fill(0, 50, 51));
  const [sound, damaged] = await Promise.all(["boot", "bad"].map((name) => bootloom(dir, `image inspect ${name}.img`)));
  assert.match(sound.stdout, /boot.img is sound: 64 bytes, unsigned\n.*firmware.*\n.*device tree/);
  assert.deepEqual([sound.code, damaged.code], [0, 1]);
  assert.match(damaged.stderr, /bad.img: partition 2 \(device tree\)/);
});

Deno.test("export prints the file alone on standard output", async () => {
  const hosts = { n1: { mac: "52:54:00:00:00:01", ip: "192.0.2.11" } };
  using dir = tempDir({ "fleet.json": JSON.stringify({ networks: { lab: { subnet: "192.0.2.0/24" } }, hosts }) });
  const [names, smb] = await Promise.all(
    ["hosts", "smb.conf"].map((kind) => bootloom(dir, `export ${kind} fleet.json`)),
  );
  assert.match(names.stdout, /^#.*\n192\.0\.2\.11\tn1\n$/);
  assert.match(smb.stdout, /^\[global\]/);
  assert.match(smb.stderr, /warning: no windows profile/);
});

Deno.test("tftp and relay refuse what cannot work before they send anything", async () => {
  using dir = tempDir();
  const [get, put, sizeless, relay] = await Promise.all(
    ["tftp get 127.0.0.1 a absent/", "tftp put 127.0.0.1 absent", "tftp put 127.0.0.1 /proc/version", "relay 0.0.0.0"]
      .map((line) => bootloom(dir, line)),
  );
  assert.match(get.stderr, /the folder absent\/ does not exist/);
  assert.match(put.stderr, /there is no file absent here/);
  assert.match(sizeless.stderr, /does not tell its size/);
  assert.match(relay.stderr, /"0.0.0.0" is not a server's IPv4 address/);
});
