import assert from "node:assert/strict";
import { fleetWith, ipxe, LAB, linkTo, MAC, OTHER, packet, pxe, testSite } from "../support.ts";

const UUID = "00112233-4455-6677-8899-aabbccddeeff";
const SECRET = { pw: { secret: { file: "pw" } } };
const step = { type: "linux", kernel: "linux", args: "done={{ urls.done }}" };
const host = (settings, more) =>
  fleetWith({ hosts: { n1: { mac: MAC, ip: "192.0.2.11", profile: "rescue", ...settings } }, ...more });

Deno.test("a machine cannot have a template of its own choosing rendered with secrets", async () => {
  await using site = await testSite(fleetWith({ vars: SECRET, unknownHosts: { profile: "rescue" } }), {
    files: { "pw": "hunter2", "files/ks.cfg": "{{ vars.pw }}" },
  });
  assert.equal(
    (await site.get(linkTo(await site.script({ mac: OTHER }), "kernel").replace("kernel", "render/ks.cfg"))).status,
    403,
  );
});

Deno.test("a UUID in the URL does not make another address the host's", async () => {
  await using site = await testSite(host({ uuid: UUID, args: "p={{ vars.pw }}", vars: SECRET }), {
    files: { pw: "hunter2" },
  });
  const { address } = await site.lease({ mac: OTHER });
  assert.equal((await site.get(`/boot/${OTHER}?uuid=${UUID}`, { address })).status, 403);
});

Deno.test("a machine that is shut out gets nothing by naming one that is not", async () => {
  const hosts = {
    n1: { mac: MAC, ip: "192.0.2.11", profile: "rescue" },
    n2: { mac: OTHER, uuid: UUID, ip: "192.0.2.12", profile: "rescue" },
  };
  for (const [access, address] of [[{ allow: [MAC] }, "203.0.113.9"], [{ deny: [UUID] }, "192.0.2.12"]]) {
    await using site = await testSite(fleetWith({ hosts, access }));
    for (const path of [`/boot/${MAC}`, `/render/${MAC}/linux`]) {
      assert.deepEqual([(await site.get(path)).status, (await site.get(path, { address })).status], [200, 403]);
    }
    assert.equal(await site.dhcp(packet({ mac: OTHER })), undefined);
  }
});

Deno.test("options 60 and 67 overrule neither a boot nor the lack of one", async () => {
  await using site = await testSite(
    host({ loader: "uki", httpBoot: "https" }, {
      options: { 67: "pxelinux.0", 60: "PXEClient" },
      unknownHosts: { hold: true },
    }),
  );
  const http = await site.lease(pxe(16));
  assert.deepEqual([http.text(60), http.text(67)], ["HTTPClient", `${http.file}\0`]);
  for (const mac of [MAC, OTHER]) assert.equal((await site.lease({ mac, ...pxe(7) })).text(67), undefined);
  assert.equal((await site.lease({ mac: OTHER, options: { 55: [67] } })).text(67), "pxelinux.0");
});

Deno.test("a host set to HTTPS is sent on to nothing else", async () => {
  for (
    const rescue of [{ type: "chain", url: ["https://example.com/", "http://example.com/"] }, {
      type: "san",
      target: "http://example.com/d",
    }]
  ) {
    await using site = await testSite(host({ httpBoot: "https" }, { profiles: { rescue } }));
    assert.match(
      (await site.get((await site.lease(ipxe(7, [19, 20, 36]))).file)).text,
      /http:\/\/example.com\S* is not an HTTPS URL/,
    );
  }
});

Deno.test("the last attempt can report through /render", async () => {
  await using site = await testSite(
    host({ install: "rescue", profile: "disk", installAttempts: 1 }, { render: { ks: "{{ urls.done }}" } }),
  );
  await site.get(linkTo(await site.script(), "kernel"));
  await site.get((await site.get(`/render/${MAC}/ks`)).text);
  assert.match(await site.script(), /boots disk/);
});

Deno.test("renaming a step that has finished does not run it again", async () => {
  const fleet = (first) =>
    host({ install: [first, "post"], profile: null }, { profiles: { [first]: step, post: step } });
  await using site = await testSite(fleet("os"));
  await site.get(linkTo(await site.script(), "done"));
  await site.apply(fleet("renamed"));
  assert.match(await site.script(), /boots post/);
});

Deno.test("a plain file as an install step is counted in proxy mode too", async () => {
  await using site = await testSite(
    host({ install: "flash", profile: null }, {
      networks: { lab: { subnet: LAB.subnet, mode: "proxy" } },
      profiles: { flash: { type: "file", file: "linux" } },
    }),
  );
  const answered = [];
  for (const xid of [1 << 8, 2 << 8, 3 << 8, 4 << 8]) {
    answered.push(await site.dhcp(packet({ xid, ...pxe(0) })) !== undefined);
  }
  assert.deepEqual(answered, [true, true, true, false]);
});

Deno.test("the installer of a machine that a rule let in gets its lease", async () => {
  await using site = await testSite(
    fleetWith({ unknownHosts: { ignore: true }, rules: [{ match: { arch: "x86_64" }, profile: "rescue" }] }),
  );
  assert.equal(await site.dhcp(packet({ mac: OTHER })), undefined);
  const { address } = await site.lease({ mac: OTHER, ...pxe() });
  assert.equal((await site.lease({ mac: OTHER })).address, address);
});

Deno.test("BOOTP takes no pool address in place of a reservation that is elsewhere", async () => {
  await using site = await testSite(
    host({ ip: "198.51.100.5" }, { networks: { lab: LAB, far: { subnet: "198.51.100.0/24" } } }),
  );
  assert.deepEqual([await site.dhcp(packet({ type: null })), site.core.state.all("lease").size], [undefined, 0]);
});

Deno.test("what a login guards is private by any path, and still reaches those whom it is for", async () => {
  const profiles = {
    rescue: { type: "file", file: "tool.0" },
    own: { type: "script", template: "files/own.ipxe" },
    pick: { type: "menu", items: ["rescue", "own"].map((profile) => ({ profile, login: true })) },
  };
  const options = { files: { "files/tool.0": "tool", "files/own.ipxe": "x" }, texts: { "files/own.ipxe": "x" } };
  await using site = await testSite(host({}, { profiles, logins: { users: {} } }), options);
  assert.deepEqual([(await site.get("own.ipxe")).status, (await site.get("tool.0")).status], [403, 403]);
  assert.equal((await site.get((await site.lease(pxe(0))).file)).text, "tool");
});
