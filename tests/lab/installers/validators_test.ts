// The installers' own validators. They start slowly, which is why they are here.
import assert from "node:assert/strict";
import { linuxAnswers } from "../../../boot/render/installers/mod.ts";
import { AWKWARD, CACHE, contextOf, fakeMachine, HASH, INSTALL, KEY, run, SYSTEM } from "../../support/installers.ts";
import { testWith } from "../../support/needs.ts";
import { tempDir } from "../../support/temp.ts";

const KSVALIDATOR = `${CACHE}/venv/bin/ksvalidator`;
const CLOUD_INIT = `${CACHE}/debs/cloud-init/usr/bin/cloud-init`;
const IGNITION = `${CACHE}/debs/ignition/usr/bin/ignition-validate`;
const PYTHON = {
  env: { ...Deno.env.toObject(), PYTHONPATH: `${CACHE}/debs/cloud-init/usr/lib/python3/dist-packages` },
};

const filesOf = async (settings, changes) => (await linuxAnswers(settings, contextOf(changes))).files;

async function accepted(command, args, options) {
  const { ok, stdout, stderr } = await run(command, args, options);
  assert.ok(ok, stdout + stderr);
  assert.doesNotMatch(stdout + stderr, /warning|deprecated/i);
  return stdout;
}

testWith([KSVALIDATOR], "ksvalidator accepts kickstarts for EL 8, 9 and 10, with the chosen disk's lines", async () => {
  for (const settings of [{}, INSTALL, { ...INSTALL, disk: "sda", partitioning: "lvm", post: "cat <<E\n%end\nE" }]) {
    await using machine = fakeMachine({ sda: { gb: 500 } });
    const text = (await filesOf({ kickstart: settings }))["kickstart.cfg"];
    if (settings.disk) {
      assert.ok((await machine.run(text.match(/^%pre .*\n([^]*?)^%end/m)[1])).ok);
      machine.dir.write("disk.ks", machine.read("tmp/bootloom-disk.ks"));
    }
    const path = machine.dir.write("ks.cfg", text.replace(/^%include .*/m, `%include ${machine.dir.path}/disk.ks`));
    for (const version of ["RHEL8", "RHEL9", "RHEL10"]) await accepted(KSVALIDATOR, ["-i", "-v", version, path]);
  }
  using dir = tempDir({ "bad.cfg": (await filesOf({ kickstart: { extra: ["nonsense"] } }))["kickstart.cfg"] });
  assert.equal((await run(KSVALIDATOR, [`${dir.path}/bad.cfg`])).ok, false);
});

testWith([KSVALIDATOR], "pykickstart reads awkward text back unchanged", async () => {
  using dir = tempDir(await filesOf({ kickstart: SYSTEM }));
  const script = `import json, sys, pykickstart.parser as p, pykickstart.version as v
h = v.makeVersion("RHEL9")
p.KickstartParser(h).readKickstart(sys.argv[1])
print(json.dumps([h.user.userList[0].gecos, h.rootpw.password, h.sshkey.sshUserList[0].key]))`;
  const output = await accepted(`${CACHE}/venv/bin/python`, ["-c", script, `${dir.path}/kickstart.cfg`]);
  assert.deepEqual(JSON.parse(output), [AWKWARD, HASH, KEY]);
});

testWith(["debconf-set-selections"], "debconf-set-selections accepts the preseed", async () => {
  for (const preseed of [{}, { ...INSTALL, mirror: "http://192.0.2.1:8080/debian/" }]) {
    using dir = tempDir(await filesOf({ preseed }));
    // A database of its own, so that the system's is neither locked nor read.
    const conf = dir.write("conf", `Config: db\nTemplates: db\n\nName: db\nDriver: File\nFilename: ${dir.path}/db\n`);
    const env = { ...Deno.env.toObject(), DEBCONF_SYSTEMRC: conf, LC_ALL: "C" };
    await accepted("debconf-set-selections", ["-c", `${dir.path}/preseed.cfg`], { env });
  }
});

testWith([CLOUD_INIT], "cloud-init schema accepts the user data", async () => {
  const cloudInit = { ...SYSTEM, packages: ["tmux"], pre: "true" };
  for (const settings of [{ cloudInit: {} }, { cloudInit }, { autoinstall: INSTALL }]) {
    using dir = tempDir(await filesOf(settings));
    await accepted(CLOUD_INIT, ["schema", "--config-file", `${dir.path}/nocloud/user-data`], PYTHON);
  }
  using dir = tempDir(await filesOf({ cloudInit: { extra: { packages: 3 } } }));
  assert.equal((await run(CLOUD_INIT, ["schema", "--config-file", `${dir.path}/nocloud/user-data`], PYTHON)).ok, false);
});

testWith([CLOUD_INIT], "cloud-init's own parsers read the kernel words and the values back", async () => {
  const odd = ["no", "52:54:00:00:00:01", "0o7", "1_0", "2001-01-01", "~", "=", AWKWARD];
  for (const values of [odd, [...odd, "a\u0085b\u2028"]]) {
    const { args, files } = await linuxAnswers({ cloudInit: { ...SYSTEM, extra: { values } } }, contextOf());
    const script = `import json, sys, yaml
from cloudinit.net.cmdline import read_kernel_cmdline_config
from cloudinit.sources.DataSourceNoCloud import load_cmdline_data
seed = {}
load_cmdline_data(seed, sys.argv[1])
print(json.dumps([seed, read_kernel_cmdline_config(sys.argv[1]), yaml.safe_load(sys.argv[2])["values"]]))`;
    const output = await accepted(
      "/usr/bin/python3",
      ["-c", script, args.join(" "), files["nocloud/user-data"]],
      PYTHON,
    );
    const [seed, network, read] = JSON.parse(output);
    assert.deepEqual(seed, { seedfrom: "http://192.0.2.1/f/nocloud/", dsmode: "net" });
    assert.deepEqual(network.ethernets.boot.match, { macaddress: "52:54:00:00:00:01" });
    assert.deepEqual(read, values);
  }
});

testWith([IGNITION], "ignition-validate accepts the configs without a warning", async () => {
  for (const ignition of [{}, SYSTEM, { ...SYSTEM, disk: INSTALL.disk }]) {
    const files = await filesOf({ ignition });
    using dir = tempDir(files);
    for (const name of Object.keys(files)) await accepted(IGNITION, [`${dir.path}/${name}`]);
  }
});
