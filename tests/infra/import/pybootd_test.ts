import assert from "node:assert/strict";
import { assertNote, assertRefused, checked, convert, FIXTURES } from "./support.ts";

const START = "[bootp]\npool_start = 192.0.2.100\n";

Deno.test("pybootd's masks, boot files, buggy clients and filters carry over", () => {
  const { fleet } = checked(`${FIXTURES}/pybootd.ini`, { address: "192.0.2.1" });
  assert.deepEqual(Object.values(fleet.networks)[0].pool, ["192.0.2.100", "192.0.2.119"]);
  assert.deepEqual(fleet.access.allow.slice(0, 3), ["52:54:00:00:00:01", "02:aa:bb", "02:00:00:00:00:10"]);
  assert.deepEqual([fleet.access.allow.length, fleet.access.deny], [18, ["02:aa:bb:00:00:07"]]);
  assert.deepEqual(fleet.rules.map(({ profile, quirks }) => profile ?? quirks), [
    "pxelinux.0",
    "shimx64.efi",
    "pxelinux.0",
    ["broadcast"],
  ]);
  assert.deepEqual(fleet.tftp.rewrite, [{ from: "pxelinux.cfg/*", to: "pxelinux.cfg/default" }]);
});

Deno.test("the old section names, a URL root, the authorizer, notify and check_ip carry over", () => {
  const { fleet } = convert(`${START}boot_file = a\naccess = http\nnotify = 192.0.2.9:5140;192.0.2.8:5140
[http]\nlocation = 192.0.2.9:81\npxe = boot\ndhcp = linux\nalways_check = on
[tftp]\nroot = http://example.com/netboot\n[httpd]\ncheck_ip = yes`);
  assert.deepEqual(fleet.authorize, {
    url: "http://192.0.2.9:81/boot",
    dhcpUrl: "http://192.0.2.9:81/linux",
    timeout: 5,
    cache: 0,
  });
  assert.deepEqual(fleet.notify, [{ udp: "192.0.2.9:5140" }, { udp: "192.0.2.8:5140" }]);
  assert.deepEqual([fleet.root, fleet.access, fleet.rules[0].profile], ["http://example.com/netboot", {
    leasedOnly: true,
  }, "a"]);
  assert.equal(Object.values(fleet.networks)[0].bootClientsOnly, true);
});

Deno.test("a UUID is written as dmidecode prints it, and an unused list is reported", () => {
  const { fleet, notes } = convert(
    `${START}access = uuid\n[uuid]\n00112233-4455-6677-8899-aabbccddeeff = enable\n[mac]\n02-00-00-00-00-01 = on`,
  );
  assert.deepEqual(fleet.access, { allow: ["33221100-5544-7766-8899-aabbccddeeff"] });
  assertNote(notes, /^in:7: .*access is not mac/);
});

Deno.test("a fault in a pybootd.ini names its line", () => {
  assertRefused(`${START}nonsense`, /^in:3: expected "key = value"/);
  assertRefused(`${START}pool_count = many`, /^in:3: pool_count needs a number/);
});
