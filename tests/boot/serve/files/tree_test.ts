import assert from "node:assert/strict";
import { makeIso } from "../../../support/iso.ts";
import { testWith } from "../../../support/needs.ts";
import { fleetWith, ipxe, linkTo, MAC, OTHER, pxe, testSite } from "../../support.ts";

const UUID = "00112233-4455-6677-8899-aabbccddeeff";
const host = (settings, more) =>
  fleetWith({ hosts: { n1: { mac: MAC, ip: "192.0.2.11", profile: "rescue", ...settings } }, ...more });

Deno.test("nothing leaves root, by dots, slashes or links", async () => {
  await using site = await testSite(fleetWith(), {
    files: { "outside": "private", "files-too/x": "private", "files/.git/config": "private" },
  });
  const root = `${site.dir.path}/files`;
  Deno.symlinkSync("../outside", `${root}/link`);
  Deno.symlinkSync("..", `${root}/up`);
  Deno.symlinkSync("../files-too", `${root}/twin`);
  Deno.symlinkSync("linux", `${root}/inner`);
  const paths = [
    "../outside",
    "..\\outside",
    "l/../../outside",
    "link",
    "LINK",
    "up/outside",
    "UP/OUTSIDE",
    "twin/x",
    ".git/config",
    `${site.dir.path}/outside`,
    "linux\0",
  ];
  for (const path of paths) {
    for (const [transport, prefix] of [["tftp", ""], ["http", "/static/"], ["http", `/render/${MAC}/`]]) {
      const { status } = await site.get("x", { transport, path: prefix + path });
      assert.ok([400, 403, 404].includes(status), `${transport} ${path}: ${status}`);
    }
  }
  assert.equal((await site.get("inner")).text, "linux", "a link within root works");
});

Deno.test("the state folder, secret files and keys are not served even from inside root", async () => {
  const fleet = fleetWith({
    root: ".",
    vars: { token: { secret: { file: "token" } } },
    signing: { cert: "c.pem", key: "k.pem" },
  });
  await using site = await testSite(fleet, { files: { "token": "x", "k.pem": "x" } });
  Deno.symlinkSync("state/keys", `${site.dir.path}/shortcut`);
  for (const path of ["state/bootloom.kv", "STATE/keys/url.key", "shortcut/url.key", "token", "k.pem"]) {
    assert.equal((await site.get(path)).status, 403, path);
  }
  assert.equal((await site.get("files/linux")).status, 200);
});

Deno.test("TFTP takes backslashes and any case; HTTP keeps case", async () => {
  await using site = await testSite(fleetWith(), { files: { "files/Boot/BCD": "exact", "files/Boot/bcd": "lower" } });
  assert.equal((await site.get("\\boot\\BCD")).text, "exact");
  assert.equal((await site.get("Boot/bcd")).text, "lower");
  assert.equal((await site.get("/static/boot/BCD")).status, 404);
});

Deno.test("/boot takes any spelling of a MAC, and says why when there is nothing to boot", async () => {
  await using site = await testSite();
  for (const mac of [MAC, "52-54-00-00-00-01", "525400000001", "52%3A54%3A00%3A00%3A00%3A01"]) {
    assert.match((await site.get(`/boot/${mac}`)).text, /^#!ipxe\n[^]*initrd=initrd hostname=n1\n/);
  }
  assert.deepEqual([(await site.get("/boot/nonsense")).status, (await site.get(`/boot/${OTHER}`)).status], [400, 404]);
  assert.match((await site.get(`/boot/${OTHER}`)).text, /not declared/);
});

Deno.test("/render fills in a template for the host, escaped according to its extension", async () => {
  const files = { "files/a.xml": "<a>{{ vars.v }}</a>", "files/a.txt": "\ufeff{{ vars.v }}\r\n" };
  await using site = await testSite(host({ vars: { v: "a&b<c" } }, { render: { "b.json": '"{{ host.name }}"' } }), {
    files,
  });
  const texts = await Promise.all(
    ["a.xml", "a.txt", "b.json"].map(async (path) => (await site.get(`/render/${MAC}/${path}`)).text),
  );
  assert.match(texts[0], /^<a>a&(amp|#38);b&(lt|#60);c<\/a>$/);
  assert.deepEqual(texts.slice(1), ["a&b<c\n", '"n1"']);
});

Deno.test("a ticket cannot be changed, and expires", async () => {
  await using site = await testSite();
  const { file } = await site.lease(ipxe());
  const [, ticket] = /b\/([\w-]+)/.exec(file);
  for (let at = 0; at < ticket.length - 1; at++) {
    const forged = ticket.slice(0, at) + (ticket[at] === "A" ? "B" : "A") + ticket.slice(at + 1);
    assert.equal((await site.get(file.replace(ticket, forged))).status, 404);
  }
  const old = site.core.tools.tickets.write({
    ...site.core.tools.tickets.read(ticket),
    expires: Math.floor(Date.now() / 60_000) - 1,
  });
  assert.equal((await site.get(file.replace(ticket, old))).status, 410);
  assert.ok(!JSON.stringify(site.events).includes(ticket), "events never show one");
});

Deno.test("a path with a ticket, or a loader's configuration name, means the same by TFTP and by HTTP", async () => {
  const fleet = host({ loader: "grub" }, { render: { motd: "hello" } });
  await using site = await testSite(fleet);
  const [folder] = /b\/[\w-]+/.exec((await site.lease(pxe())).file);
  const cases = [
    [`${folder}/done`, 200, 200],
    ...["facts", "kernel", "render/motd", "any/grub.cfg", `${folder}/grubx64.efi`].map((
      name,
    ) => [`${folder}/${name}`, 200, 403]),
    [`${folder}/absent`, 404, 403],
    [`grub/grub.cfg-01-${MAC}`, 200, 403],
  ];
  for (const isDenied of [false, true]) {
    if (isDenied) await site.apply({ ...fleet, access: { deny: [MAC] } });
    for (const [path, allowed, denied] of cases) {
      const [tftp, http] = [await site.get(path), await site.get(`/${path}`)];
      assert.equal(tftp.status, isDenied ? denied : allowed, path);
      assert.deepEqual(
        [http.status, http.served?.what ?? http.text],
        [tftp.status, tftp.served?.what ?? tftp.text],
        path,
      );
    }
  }
});

Deno.test("what holds a secret is served only at the machine's own URL", async () => {
  const profiles = {
    rescue: { type: "linux", kernel: "linux", args: "token={{ vars.token }} more={{ urls.render }}/t" },
  };
  const fleet = fleetWith({
    profiles,
    vars: { token: { secret: { file: "token" } } },
    render: { t: "{{ vars.token }}" },
  });
  await using site = await testSite(fleet, { files: { token: "hunter2\n" } });
  const script = await site.script();
  assert.match(script, /token=hunter2 /);
  assert.equal((await site.get(linkTo(script, "render/t"))).text, "hunter2");
  assert.equal((await site.get(`/render/${MAC}/t`)).status, 403);
  assert.equal((await site.get(`/boot/${MAC}`, { address: "192.0.2.66" })).status, 403);
  const pointer = (await site.get(`/boot/${MAC}`)).text;
  assert.doesNotMatch(pointer, /hunter2/);
  assert.match((await site.get(linkTo(pointer, "boot.ipxe"))).text, /token=hunter2/);
  site.core.events.emit({ kind: "test", message: "it was hunter2" });
  assert.equal(site.lastEvent.message, "it was ********");
});

Deno.test("a script that a stranger fetched leads to no secret", async () => {
  const profiles = { rescue: { type: "linux", kernel: "linux", args: "more={{ urls.render }}/t" } };
  const fleet = fleetWith({
    profiles,
    vars: { deep: { list: [{ secret: { file: "token" } }] } },
    render: { t: "{{ vars.deep | json | raw }}" },
  });
  await using site = await testSite(fleet, { files: { token: "hunter2" } });
  const link = async (address) => linkTo((await site.get(`/boot/${MAC}`, { address })).text, "render/t");
  assert.equal((await site.get(await link("192.0.2.66"))).status, 403);
  assert.equal((await site.get(await link("192.0.2.11"))).text, '{"list":["hunter2"]}');
});

Deno.test("PXELINUX and GRUB find their configuration by UUID, MAC and address", async () => {
  const wire = "33221100-5544-7766-8899-aabbccddeeff";
  for (
    const [loader, prefix, kernel] of [["pxelinux", "pxelinux.cfg/", /append hostname=n1\n/], [
      "grub",
      "grub/grub.cfg-",
      /kernel hostname=n1; then/,
    ]]
  ) {
    await using site = await testSite(host({ loader, uuid: UUID }));
    for (const name of [wire, "01-52-54-00-00-00-01", "C000020B"]) {
      assert.match((await site.get(prefix + name)).text, kernel, name);
    }
    for (const name of ["C000020", "01-02-00-00-00-00-01", UUID.replace("0", "1")]) {
      const { status, error } = await site.get(prefix + name);
      assert.deepEqual([status, error.routine], [404, true], name);
    }
  }
});

Deno.test("GRUB's one shared configuration makes a machine at an unknown address ask by its MAC", async () => {
  await using site = await testSite(host({ loader: "grub" }));
  assert.match(
    (await site.get("grub/grub.cfg", { address: "192.0.2.77" })).text,
    /^configfile .*grub\.cfg-01-\$\{net_default_mac\}/,
  );
  assert.match((await site.get(`grub/grub.cfg-01-${MAC}`, { address: "192.0.2.77" })).text, /hostname=n1/);
});

Deno.test("shim finds GRUB and MokManager beside it, and its requests for optional files are routine", async () => {
  await using site = await testSite(host({ loader: "grub" }));
  const { file } = await site.lease(pxe());
  const beside = (name) => site.get(file.replace("shimx64.efi", name));
  assert.deepEqual(
    await Promise.all(["shimx64.efi", "/grubx64.efi", "mmx64.efi"].map(async (name) => (await beside(name)).text)),
    ["l/shim.efi", "l/grub.efi", "l/mm.efi"],
  );
  for (const name of ["revocations.efi", "revocations_sku.efi", "shim_certificate_0.efi"]) {
    assert.equal((await beside(name)).error.routine, true);
  }
  assert.equal((await site.lease(pxe(16))).file, "");
  assert.match(site.lastEvent.message, /GRUB has no HTTP/);
});

Deno.test("a rewrite rule maps names with wildcards, and cannot leave root", async () => {
  await using site = await testSite(
    fleetWith({
      tftp: {
        rewrite: [{ from: "pxelinux.cfg/*", to: "linux" }, { from: "old/*.bin", to: "l/*.efi" }, {
          from: "x*",
          to: "*/files/linux",
        }],
      },
    }),
  );
  assert.deepEqual([
    (await site.get("pxelinux.cfg/C0")).text,
    (await site.get("old/grub.bin")).text,
    (await site.get("x..")).status,
  ], ["linux", "l/grub.efi", 403]);
});

testWith(["xorriso"], "a profile serves the kernel, initrd and packages of an ISO in place", async () => {
  const tree = {
    "images/pxeboot/vmlinuz": "the kernel",
    "images/pxeboot/initrd.img": "the initrd",
    "images/install.img": "",
    ".treeinfo": "[general]\n",
    "repodata/repomd.xml": "<repomd/>",
  };
  await using site = await testSite(fleetWith({ profiles: { rescue: { type: "linux", iso: "el.iso" } } }));
  for (const [path, text] of Object.entries(tree)) site.dir.write(`tree/${path}`, text);
  makeIso("xorriso", `${site.dir.path}/tree`, `${site.dir.path}/files/el.iso`);
  const script = await site.script();
  const texts = await Promise.all(
    [linkTo(script, "kernel"), linkTo(script, "initrd"), `${linkTo(script, "tree")}/repodata/repomd.xml`].map(async (
      url,
    ) => (await site.get(url)).text),
  );
  assert.deepEqual(texts, ["the kernel", "the initrd", "<repomd/>"]);
});
