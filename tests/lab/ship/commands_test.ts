import assert from "node:assert/strict";
import { hash } from "node:crypto";
import { run } from "../../../mod/lab/mod.ts";
import { testWith } from "../../support/needs.ts";
import { tempDir } from "../../support/temp.ts";
import { bootloom, TOP } from "./support.ts";

testWith(["openssl"], "pki export makes the keys once, and writes each certificate in three forms", async () => {
  using dir = tempDir();
  const cwd = dir.path;
  const read = (name) => Deno.readFileSync(`${cwd}/${name}`);
  const exported = (out, ...more) => bootloom(["pki", "export", "--state", "state", "--out", out, ...more], { cwd });
  assert.match((await exported("a")).stderr, /Making new keys/);
  assert.equal((await exported("b")).stderr, "");
  assert.equal([...Deno.readDirSync(`${cwd}/a`)].length, 6);
  for (const name of ["ca", "signing"]) {
    await run(["openssl", "x509", "-in", `a/${name}.pem`, "-outform", "der", "-out", "judged.der"], { cwd });
    assert.deepEqual(read(`b/${name}.der`), read("judged.der"));
    assert.deepEqual(read(`a/${name}.esl`).subarray(44), read("judged.der"));
  }
  await run(["openssl", "verify", "-CAfile", "a/ca.pem", "a/signing.pem"], { cwd });
  assert.match((await exported("state/keys")).stderr, /is the key folder itself/);

  const request = "req -x509 -newkey rsa:2048 -nodes -subj /CN=Own -keyout own/own.key -out own/signing.pem";
  dir.write("own/fleet.json", JSON.stringify({ signing: { cert: "signing.pem", key: "own.key" } }));
  await run(["openssl", ...request.split(" ")], { cwd });
  assert.match((await exported("own", "--fleet", "own/fleet.json")).stderr, /would replace .*signing.pem/);
  const [, signing] = JSON.parse((await exported("c", "--fleet", "own/fleet.json", "--json")).stdout);
  assert.equal(signing.subject, "CN=Own");
  assert.deepEqual(read("c/signing.pem"), read("own/signing.pem"));
  assert.deepEqual(read("c/ca.der"), read("a/ca.der"));
});

testWith(["root"], "root does not leave keys that the state folder's owner could not read", async () => {
  using dir = tempDir();
  Deno.chownSync(dir.path, 65534, 65534);
  const { code, stderr } = await bootloom(["pki", "export", "--state", dir.path, "--out", `${dir.path}/out`]);
  assert.equal(code, 1);
  assert.match(stderr, /sudo -u '#65534'/);
  assert.deepEqual([...Deno.readDirSync(dir.path)], []);
});

testWith(["root"], "root does not fill an empty state folder that belongs to the service's user", async () => {
  using dir = tempDir();
  const cwd = dir.path;
  dir.write("fleet.json", JSON.stringify({ networks: { lab: { subnet: "192.0.2.0/24" } } }));
  dir.write("dnsmasq.leases", "0 52:54:00:00:00:01 192.0.2.100 n1 *\n");
  assert.equal((await bootloom(["apply", "fleet.json", "--state", "own"], { cwd })).code, 0);
  assert.equal((await bootloom(["backup", "backup.gz", "--state", "own"], { cwd })).code, 0);
  Deno.mkdirSync(`${cwd}/theirs`);
  Deno.chownSync(`${cwd}/theirs`, 65534, 65534);
  for (const command of [["restore", "backup.gz"], ["apply", "fleet.json"], ["import", "dnsmasq.leases"]]) {
    const { code, stderr } = await bootloom([...command, "--state", "theirs"], { cwd });
    assert.equal(code, 1);
    assert.match(stderr, /sudo -u '#65534'/);
    assert.deepEqual([...Deno.readDirSync(`${cwd}/theirs`)], []);
  }
});

testWith(["root", "setpriv"], "doctor does not take a key folder that it may not read for an empty one", async () => {
  using dir = tempDir({ "keys/ca.pem": "" });
  Deno.chownSync(dir.path, 65534, 65534);
  const unprivileged = ["setpriv", "--bounding-set=-dac_override,-dac_read_search"];
  const doctor = [`${TOP}/scripts/run`, "doctor", "--json", "--no-https", "--state", dir.path];
  const { findings } = JSON.parse((await run([...unprivileged, ...doctor], { check: false })).stdout);
  const found = findings.filter(({ topic }) => topic === "certificates").map((f) => `${f.status}: ${f.message}`);
  assert.deepEqual(found, [`warning: this user cannot read the certificates in ${dir.path}; run as its owner`]);
});

testWith(["root"], "doctor, run as root, finds no fault in another user's folder", async () => {
  using dir = tempDir({});
  Deno.chownSync(dir.path, 65534, 65534);
  const verdict = async (state) => {
    const doctor = [`${TOP}/scripts/run`, "doctor", "--json", "--no-https", "--state", state];
    const { status, message } = JSON.parse((await run(doctor)).stdout).findings.find((f) => f.topic === "state");
    return `${status}: ${message}`;
  };
  assert.match(await verdict(dir.path), /^warning: .* belongs to user 65534; serve as that user/);
  assert.match(await verdict(`${dir.path}/state`), /^ok: .* will be made on first use/);
});

testWith([], "fetch downloads what the fleet names, and reports each failure", async () => {
  const body = "k".repeat(300_000);
  const asked = [];
  const origin = Deno.serve({ hostname: "127.0.0.1", port: 0, onListen() {} }, ({ url }) => {
    asked.push(new URL(url).pathname);
    return url.endsWith("absent") ? new Response("", { status: 404 }) : new Response(body);
  });
  using dir = tempDir();
  const base = `http://127.0.0.1:${origin.addr.port}`;
  const fetched = (initrd, ...flags) => {
    const kernel = { url: `${base}/linux`, sha256: hash("sha256", body) };
    dir.write(
      "fleet.json",
      JSON.stringify({ root: `${base}/root`, profiles: { p: { type: "linux", kernel, initrd } } }),
    );
    return bootloom(["fetch", "fleet.json", "--state", "state", ...flags], { cwd: dir.path });
  };
  const outcomes = ({ stdout }) => JSON.parse(stdout).files.map(({ outcome }) => outcome);
  try {
    const first = await fetched(["my initrd"], "--progress");
    assert.equal(first.code, 0, first.stderr);
    assert.match(first.stderr, /1\/2 linux \[#{20}\] 100% of 300.0 kB/);
    assert.deepEqual(asked, ["/linux", "/root/my%20initrd"]);

    const second = await fetched(["absent", { url: `${base}/other`, sha256: "0".repeat(64) }], "--json");
    assert.deepEqual([second.code, outcomes(second)], [1, ["cached", "failed", "failed"]]);
    assert.equal(asked.filter((path) => path === "/linux").length, 1);
  } finally {
    await origin.shutdown();
  }
  assert.deepEqual(outcomes(await fetched(["my initrd"], "--json")), ["cached", "stale"]);
});

const LINES = { "doc": "doctor", "pki ex": "export", "pki export --ou": "--out", "demo --machine bi": "bios" };

const COMPLETE = {
  bash: (line) => [
    "bash",
    "-c",
    `. ./script; COMP_WORDS=(bootloom ${line}); COMP_CWORD=$((\${#COMP_WORDS[@]} - 1)); _bootloom; echo "\${COMPREPLY[*]}"`,
  ],
  fish: (line) => ["fish", "--no-config", "-c", `source script; complete -C 'bootloom ${line}' | cut -f1`],
  // zsh completes only on a terminal: this types the line and a tab into one, and has `bootloom` print its last word.
  zsh: (line) => [
    "zsh",
    "-fc",
    `zmodload zsh/zpty; zpty z zsh -fi
    zpty -w z 'autoload -U compinit; compinit -u -D; . ./script; bootloom() { echo $@[-1] >word; exit }'
    zpty -w z $'bootloom ${line}\\t'; zpty -r z >/dev/null; cat word`,
  ],
};

for (const [shell, complete] of Object.entries(COMPLETE)) {
  testWith([shell], `${shell} completes commands, options and their values`, async () => {
    using dir = tempDir({ script: (await bootloom(["completions", shell])).stdout });
    for (const [line, word] of Object.entries(LINES)) {
      const { stdout } = await run(complete(line), { cwd: dir.path, env: { HOME: dir.path }, timeoutMs: 20_000 });
      assert.equal(stdout.trim(), word, line);
    }
  });
}
