import assert from "node:assert/strict";
import { compileData } from "../../infra/compile/mod.ts";
import { Evidence } from "../../infra/erasure.ts";
import { formatFault } from "../../infra/fault.ts";
import { erasureOf, isUnattended } from "../../infra/profile.ts";

const { Uninspected, Recognised, Generated } = Evidence;
const linux = (keys) => ({ type: "linux", kernel: "linux", ...keys });
const evidence = (profile) => erasureOf(profile)?.evidence;

Deno.test("an answer file erases when it names a disk, or holds anything that is passed on as written", () => {
  for (const key of ["kickstart", "preseed", "autoinstall", "cloudInit", "ignition", "unattend"]) {
    const of = (answers) => evidence({ type: key === "unattend" ? "windows" : "linux", [key]: answers });
    for (const answers of [{}, { timezone: "UTC" }, { extra: [] }, { extra: {} }, { disk: undefined }]) {
      assert.equal(of(answers), undefined, key);
    }
    for (const name of ["template", "extra", "pre", "post", "firstLogon"]) {
      assert.equal(of({ [name]: "x" }), Uninspected);
    }
    assert.equal(of({ disk: 0, extra: ["zerombr"] }), Generated, key);
  }
  const commands = [
    [["clearpart --all"], "clearpart"],
    [["raid / --level=1"], "raid"],
    [["d-i partman-auto/method string lvm"], "partman"],
    [{ storage: { layout: { name: "lvm" } } }, "storage"],
    [{ disk_setup: {} }, "disk_setup"],
  ];
  for (const [extra, command] of commands) {
    assert.deepEqual(erasureOf(linux({ kickstart: { extra } })), {
      why: `kickstart.extra has the disk command ${command}`,
      evidence: Recognised,
    });
  }
  assert.equal(evidence(linux({ cloudInit: { pre: "true\nwipefs -a /dev/sda" } })), Recognised);
});

Deno.test("kernel arguments erase when they start an install, or when Liquid could make them", () => {
  const cases = [
    [undefined, [
      "console=ttyS0 quiet ro root=/dev/nfs noauto books=1 inst.repo=http://example.com/?ks=1 inst.rescue",
      'hostname={{ host.name }} done={{ urls.done }} note="{{ vars.a | default: "b c" }}"',
      "{% if vars.a %}quiet{% else %}splash{% endif %}",
    ]],
    [Recognised, [
      ...`inst.ks=x ks=x ks autoinstall auto auto=true preseed/url=x url=x file=x autoyast=x coreos.inst.install_dev=x
        talos.config=x ds=nocloud;s=x ignition.config.url=x partman-auto/disk?=x ocs_live_run=x`.split(/\s+/),
      'quiet\n"inst.ks=a b"',
      "inst.ks={{ urls.render }}/ks",
      "quiet{% if vars.a %} autoinstall{% endif %}",
      "inst{% if vars.a %}.ks{% endif %}=x",
    ]],
    [Uninspected, ["{{ vars.a }}", "inst.{{ vars.a }}=x", "a={{ vars.a | raw }}", "a={% echo vars.a %}"]],
  ];
  for (const [expected, all] of cases) {
    for (const args of all) assert.equal(evidence(linux({ args: ["quiet", args] })), expected, args);
  }
  assert.doesNotMatch(erasureOf(linux({ args: "inst.ks=http://ops:hunter2@example.com/" })).why, /hunter2/);
});

Deno.test("a file counts only when it is on another server, and a remote disk only when it is an image", () => {
  const files = [{ file: "f" }, { name: "n" }, { name: "n", server: "192.0.2.9" }, { name: { arm: "http://a/b" } }];
  assert.deepEqual(files.map((keys) => isUnattended({ type: "file", ...keys })), [false, false, true, true]);
  assert.deepEqual([{ target: "t" }, { file: "f" }].map((keys) => isUnattended({ type: "san", ...keys })), [
    false,
    true,
  ]);
});

Deno.test("erasesDisk overrules Bootloom both ways, but cannot hide a disk that Bootloom erases", () => {
  assert.equal(isUnattended(linux({ erasesDisk: true })), true);
  assert.equal(isUnattended(linux({ erasesDisk: false, args: "url=x", kickstart: { extra: ["zerombr"] } })), false);
  const hidden = linux({ erasesDisk: false, kickstart: { disk: "sda" } });
  assert.equal(isUnattended(hidden), true);
  const profiles = { hidden, fine: { type: "script", script: "#!ipxe", erasesDisk: false } };
  assert.deepEqual(compileData({ profiles }, {}, "/fleet").faults.map(formatFault), [
    "error: profiles.hidden.erasesDisk: cannot be false, because kickstart.disk names a disk to erase; " +
    "remove one of the two keys",
  ]);
});
