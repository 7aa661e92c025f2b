import assert from "node:assert/strict";
import { parse } from "yaml";
import { linuxAnswers, mediaArgs } from "../../../../boot/render/installers/mod.ts";
import { MASK } from "../../../../infra/secrets.ts";
import { AWKWARD, contextOf, fakeMachine, HASH, INSTALL, KEY, SYSTEM } from "../../../support/installers.ts";
import { testWith } from "../../../support/needs.ts";

const DISKS = { sda: { gb: 32 }, sdb: { gb: 500 } };
const BOOTIF = "BOOTIF=01-52-54-00-00-00-01";
const filesOf = async (settings, changes) => (await linuxAnswers(settings, contextOf(changes))).files;
const userData = async (settings, changes) =>
  parse((await filesOf(settings, changes))["nocloud/user-data"], { version: "1.1" });
const media = (layout, more) => ({
  layout,
  treeUrl: "http://192.0.2.1:81/t/",
  isoUrl: "http://192.0.2.1/a.iso",
  ...more,
});

/** The scripts that an installer runs before and after copying the system, in order. */
const STAGES = {
  kickstart(files) {
    const bodies = (name) => [...files["kickstart.cfg"].matchAll(new RegExp(`^%${name} .*\n([^]*?)^%end`, "gm"))];
    return [bodies("pre").map((match) => match[1]), bodies("post").map((match) => match[1])];
  },
  preseed: (files) => [[files["preseed-disk.sh"]], [files["preseed-late.sh"]]],
  autoinstall(files) {
    const { autoinstall } = parse(files["nocloud/user-data"]);
    return ["early", "late"].map((stage) => autoinstall[`${stage}-commands`].map((words) => words[2]));
  },
};

async function install(key, settings, machine) {
  const files = await filesOf({ [key]: settings }, { doneUrl: machine.doneUrl });
  machine.dir.write("autoinstall.yaml", files["nocloud/user-data"] ?? "");
  let output = "";
  for (const script of STAGES[key](files).flat()) {
    const { ok, stdout, stderr } = await machine.run(script);
    output += stdout + stderr;
    if (!ok) return `${output}stopped`;
  }
  return output;
}

for (
  const [key, file, chosen] of [
    ["kickstart", "tmp/bootloom-disk.ks", /^ignoredisk --only-use=\/dev\/sdb$/m],
    ["preseed", "log", /^d-i partman-auto\/disk string \/dev\/sdb$/m],
    ["autoinstall", "autoinstall.yaml", /^ +path: \/dev\/sdb$/m],
  ]
) {
  testWith(["curl"], `${key}: the scripts choose the disk, and report only after success`, async () => {
    await using machine = fakeMachine(DISKS);
    assert.match(await install(key, { ...INSTALL, disk: { minGB: 501 } }, machine), /nothing was erased\nstopped$/);
    assert.equal(await install(key, { ...INSTALL, pre: "exit 3" }, machine), "stopped");
    assert.equal(machine.read("log"), "");
    assert.equal(await install(key, { ...INSTALL, post: "false\ntrue" }, machine), "pre\nstopped");
    assert.deepEqual(machine.calls, []);
    assert.equal(await install(key, INSTALL, machine), "pre\npost\n");
    assert.match(machine.read(file), chosen);
    assert.deepEqual(machine.calls, [machine.doneUrl]);
  });
}

testWith(["curl"], "preseed: names and keys reach the new system unchanged", async () => {
  await using machine = fakeMachine(DISKS);
  await install("preseed", INSTALL, machine);
  assert.ok(machine.read("log").includes(["-c", AWKWARD, "-p", HASH, "-G", "sudo", "ops"].join("\n")));
  assert.equal(machine.read("target/home/ci/.ssh/authorized_keys"), `${KEY}\n`);
  assert.equal(machine.read("target/etc/sudoers.d/bootloom"), "ci ALL=(ALL) NOPASSWD:ALL\n");
});

testWith(["curl"], "cloudInit: the report waits for cloud-init's result and for the scripts", async () => {
  for (const [post, status, calls] of [["true", 0, 1], ["true", 2, 1], ["true", 1, 0], ["false", 0, 0]]) {
    await using machine = fakeMachine();
    machine.dir.write("var/log/.keep", "");
    Deno.chmodSync(machine.dir.write("bin/cloud-init", `#!/bin/sh\nexit ${status}\n`), 0o755);
    const { runcmd } = await userData({ cloudInit: { post } }, { doneUrl: machine.doneUrl });
    await machine.run(runcmd[0][2]);
    await machine.run(`${runcmd[1]}\nwait`);
    assert.equal(machine.calls.length, calls);
  }
});

testWith(["curl"], "ignition: the live system chooses the disk and reports; the installed one does not", async () => {
  await using machine = fakeMachine(DISKS);
  const files = await filesOf({ ignition: { ...SYSTEM, disk: INSTALL.disk } }, { doneUrl: machine.doneUrl });
  for (const { path, contents } of JSON.parse(files["install.ign"]).storage.files) {
    const text = atob(contents.source.split(",")[1]);
    if (text.startsWith("#!")) assert.ok((await machine.run(text)).ok);
    else machine.dir.write(path, text);
  }
  assert.equal(machine.read("etc/coreos/installer.d/bootloom.yaml"), "dest-device: /dev/sdb\n");
  assert.equal(machine.calls.length, 1);
  assert.doesNotMatch(files["config.ign"], /bootloom-done/);
  assert.match((await filesOf({ ignition: {} }))["config.ign"], /bootloom-done.service/);
});

Deno.test("without a disk, nothing says to erase one", async () => {
  for (const key of ["kickstart", "preseed", "autoinstall", "ignition"]) {
    const all = JSON.stringify(await linuxAnswers({ [key]: SYSTEM }, contextOf()));
    assert.doesNotMatch(
      all,
      /clearpart|zerombr|autopart|partman-auto|partman\/confirm|match:\\n +path|coreos\.inst/,
      key,
    );
  }
  assert.deepEqual((await userData({ autoinstall: {} })).autoinstall["interactive-sections"], ["storage"]);
  assert.doesNotMatch((await filesOf({ preseed: INSTALL }))["preseed.cfg"], /partman-auto\/(method|disk)/);
});

Deno.test("each installer gets its kernel words", async () => {
  const args = async (settings) =>
    (await linuxAnswers(settings, contextOf())).args.join(" ").replaceAll("http://192.0.2.1", "");
  assert.equal(await args({}), "");
  assert.equal(
    await args({ kickstart: { repo: "http://192.0.2.1/el" } }),
    `inst.ks=/f/kickstart.cfg inst.repo=/el ip=dhcp ${BOOTIF}`,
  );
  assert.equal(
    await args({ preseed: { hostname: "web.example.com" } }),
    `auto=true priority=critical preseed/url=/f/preseed.cfg interface=auto ${BOOTIF} netcfg/hostname=web netcfg/get_domain=example.com`,
  );
  assert.match(await args({ preseed: SYSTEM }), /disable_autoconfig=true netcfg\/get_ipaddress=192.0.2.11 /);
  assert.equal(
    await args({ autoinstall: { isoUrl: "http://192.0.2.1/u.iso" } }),
    `ip=dhcp url=/u.iso cloud-config-url=/dev/null ${BOOTIF} autoinstall ds=nocloud-net;s=/f/nocloud/`,
  );
  assert.equal(await args({ cloudInit: {} }), "ds=nocloud-net;s=/f/nocloud/");
  assert.match(
    await args({ ignition: { disk: "sda" } }),
    /config.url=\/f\/install.ign coreos.inst.ignition_url=\/f\/config.ign$/,
  );
});

Deno.test("an ISO is the package source unless the answers name another, or it has no packages", async () => {
  const words = async (settings, disc) =>
    [...mediaArgs(disc, Boolean(settings)), ...(await linuxAnswers(settings ?? {}, contextOf({ media: disc }))).args]
      .join(" ");
  const repos = async (...given) => (await words(...given)).match(/(?<=inst.repo=)\S+/g);
  assert.deepEqual(await repos(undefined, media("fedora")), ["http://192.0.2.1:81/t/"]);
  assert.deepEqual(await repos({ kickstart: {} }, media("fedora")), ["http://192.0.2.1:81/t/"]);
  assert.deepEqual(await repos({ kickstart: { repo: "nfs:192.0.2.9:/el" } }, media("fedora")), ["nfs:192.0.2.9:/el"]);
  assert.equal(await repos({ kickstart: {} }, media("fedora", { hasPackages: false })), null);
  for (const settings of [undefined, { preseed: {} }]) {
    assert.match(
      await words(settings, media("debian")),
      /hostname=192.0.2.1:81 mirror\/http\/directory=\/t .*unauthenticated/,
    );
  }
  assert.doesNotMatch(await words({ preseed: { mirror: "http://example.com/d" } }, media("debian")), /unauthenticated/);
  assert.equal((await words({ autoinstall: {} }, media("ubuntu"))).match(/ url=/g).length, 1);
  await assert.rejects(() => words({ preseed: {} }, media("fedora")), /this fedora ISO reads kickstart/);
  assert.throws(() => mediaArgs(media("windows"), false), /type "windows"/);
});

Deno.test("preseed: the installer speaks English whatever the locale, or a serial console would ask", async () => {
  assert.match(
    (await filesOf({ preseed: SYSTEM }))["preseed.cfg"],
    /language string en\n.*country string NO\n.*nb_NO.UTF-8\n/,
  );
});

Deno.test("extra is merged, and the report stays last", async () => {
  const extra = { "late-commands": ["mine"], ssh: { "allow-pw": false }, locale: "C" };
  const { autoinstall } = await userData({ autoinstall: { extra } });
  assert.deepEqual([autoinstall.ssh, autoinstall.locale], [{ "install-server": true, "allow-pw": false }, "C"]);
  assert.deepEqual(autoinstall["late-commands"].map((command) => `${command}`.includes("/done")), [false, true]);
  assert.match((await filesOf({ preseed: { extra: ["d-i a/b string c"] } }))["preseed.cfg"], /\nd-i a\/b string c\n$/);
});

Deno.test("a value stays one string wherever it stands in a YAML or JSON template", async () => {
  const vars = { v: `${AWKWARD}: [\nb: 2\u2028`, no: "no", n: "12" };
  const template = `#cloud-config\na: {{ v }}\nb: "<{{ v }}>"\nc: ['{{ v }}', {{ no }}, {{ n }}]\nd: |\n  x {{ v }}\n`;
  assert.deepEqual(await userData({ cloudInit: { template } }, { vars }), {
    a: vars.v,
    b: `<${vars.v}>`,
    c: [vars.v, "no", 12],
    d: `x ${vars.v}\n`,
  });
  assert.match((await filesOf({ autoinstall: { template } }, { vars }))["nocloud/user-data"], /^#cloud-config\n/);
  assert.equal(
    JSON.parse((await filesOf({ ignition: { template: '{"a": "{{ v }}"}' } }, { vars }))["config.ign"]).a,
    vars.v,
  );
  await assert.rejects(() => filesOf({ cloudInit: { template: "#cloud-config\na: [" } }), /not valid YAML/);
  await assert.rejects(() => filesOf({ ignition: { template: "variant: fcos" } }), /does not render to JSON/);
});

Deno.test("a line-based template takes a value as it is, but not a second line", async () => {
  for (const key of ["kickstart", "preseed"]) {
    const render = async (v) => (await filesOf({ [key]: { template: "x {{ v }}" } }, { vars: { v } }))[`${key}.cfg`];
    assert.equal(await render(AWKWARD), `x ${AWKWARD}`);
    await assert.rejects(() => render("a\nb"), /cannot hold a line break/);
  }
});

Deno.test("a masked secret passes for a hash, so that a fleet can be checked without it", async () => {
  assert.ok((await filesOf({ kickstart: { root: { passwordHash: MASK } } }))["kickstart.cfg"].includes(MASK));
});

Deno.test("values that a format cannot hold are refused by name, without quoting secrets", async () => {
  for (
    const [settings, message] of [
      [{ root: { passwordHash: "hunter2" } }, /^kickstart: root.passwordHash is not a crypt hash/],
      [{ root: { sshKeys: ["-----BEGIN KEY-----\nhunter2"] } }, /root.sshKeys must hold public keys/],
      [{ repo: "http://u:hunter2@example.com/a b" }, /repo must be a URL/],
      [{ hostname: "a b" }, /hostname: "a b" is not a host name/],
      [{ timezone: "UTC\nreboot" }, /timezone: "UTC\\x0areboot"/],
      [{ packages: ["%end"] }, /packages: "%end"/],
      [{ users: [{ name: "a" }, { name: "a" }] }, /"a" is listed twice/],
      [{ users: [{ name: "root" }] }, /the root key/],
      [{ users: [{ name: "a", fullName: "x:y" }] }, /without a colon/],
    ]
  ) {
    await assert.rejects(
      () => filesOf({ kickstart: settings }),
      (error) => message.test(error.message) && !error.message.includes("hunter2"),
    );
  }
  await assert.rejects(() => filesOf({ preseed: { network: "static" } }, { network: undefined }), /needs an ip for n1/);
  await assert.rejects(() => filesOf({ preseed: {}, kickstart: {} }), /has kickstart and preseed/);
});

Deno.test("autoinstall: storage settings that name no disk leave the choice to a person", async () => {
  const asks = async (storage) =>
    (await userData({ autoinstall: { extra: { storage } } })).autoinstall["interactive-sections"];
  for (const storage of [{ swap: { size: 0 } }, { layout: { name: "zfs" } }, { layout: { name: "lvm", match: {} } }]) {
    assert.deepEqual(await asks(storage), ["storage"], JSON.stringify(storage));
  }
  assert.equal(await asks({ layout: { name: "zfs", match: { serial: "X1" } } }), undefined);
  assert.equal(await asks({ config: [{ type: "disk", id: "d", serial: "X1" }] }), undefined);
});

Deno.test("user data is YAML under every header that cloud-init takes for it", async () => {
  const vars = { v: "a: b #c" };
  for (const header of ["\n\n#cloud-config", "#Cloud-Config", "#cloud-config: base"]) {
    assert.deepEqual(await userData({ cloudInit: { template: `${header}\nv: {{ v }}\n` } }, { vars }), vars, header);
  }
  const archive = "#cloud-config-archive\n- content: {{ v }}\n";
  assert.deepEqual(await userData({ cloudInit: { template: archive } }, { vars }), [{ content: vars.v }]);
  // Jinja runs on the machine, so the YAML cannot be parsed here.
  const jinja = { cloudInit: { template: "## template: jinja\n#cloud-config\nv: {{ v }}\n" } };
  await assert.rejects(() => filesOf(jinja, { vars }), /Jinja/);
  assert.deepEqual(
    (await userData(jinja, { vars: { v: "http://192.0.2.1/b/x-_y/done" } })).v,
    "http://192.0.2.1/b/x-_y/done",
  );
});

Deno.test("what a YAML template's author wrote is not respelt", async () => {
  const lines = ["a: 123e4567", "b: 089", "c: 12345678901234567890123", "d: 0644", "e:", "f: ~", "g: !!binary aGk="];
  const template = ["#cloud-config", ...lines, "h: &h { k: on }", "i:", "  <<: *h", ""].join("\n");
  assert.equal((await filesOf({ cloudInit: { template } }))["nocloud/user-data"], template);
});
