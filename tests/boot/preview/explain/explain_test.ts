import assert from "node:assert/strict";
import { hideTickets } from "../../../../boot/decide/ticket.ts";
import { LocalControl } from "../../../../boot/operate/local.ts";
import { explain } from "../../../../boot/preview/explain/mod.ts";
import { formatExplanation } from "../../../../boot/preview/explain/print.ts";
import { progressOf } from "../../../../boot/preview/explain/progress.ts";
import { CLIENT_KINDS } from "../../../../infra/clients.ts";
import { ARCHES } from "../../../../infra/values.ts";
import { findOption, formatOptionValue } from "../../../../mod/dhcp/mod.ts";
import { INSTALLER, OWNER } from "../../operate/support.ts";
import { fleetWith, ipxe, LAB, linkTo, MAC, packet, pxe, SERVER, testSite } from "../../support.ts";

const PI = "b8:27:eb:00:00:01";
/** What each kind of client sends. None of it is shared with the packets that `explain` makes up. */
const SENT = {
  "bios": pxe(0),
  "uefi": pxe(7),
  "uefi-http": pxe(16),
  "ipxe": ipxe(7, [19, 20, 24, 36, 39]),
  "uboot": { options: { 55: [1, 3, 6, 12, 17], 60: "U-Boot.armv8", 93: [0, 22] } },
  "raspberry-pi": pxe(0),
  "netboot": { options: { 55: [1, 3, 66, 67], 60: "FORTH/CARV-BROM" } },
  "bootp": { type: null },
  "dhcp": { options: { 55: [1, 3, 6, 12] } },
};
const { rescue, disk } = fleetWith().profiles;
const PROFILES = { rescue, disk, debian: INSTALLER, raw: { type: "file", file: "linux" } };
const withHost = (settings, more) => ({ hosts: { n1: { mac: [MAC, PI], ip: "192.0.2.11", ...settings } }, ...more });

const CASES = {
  "iPXE": withHost({ profile: "rescue", rootPath: "/srv/{{ host.name }}" }),
  "GRUB": withHost({ profile: "rescue", loader: "grub" }),
  "PXELINUX": withHost({ profile: "rescue", loader: "pxelinux" }),
  "an install": withHost({ install: "debian", installAttempts: 50 }),
  "a plain file": withHost({ profile: "raw" }),
  "HTTPS only": withHost({ profile: "raw", httpBoot: "https" }),
  "the local disk": withHost({ profile: "disk", loader: "uki" }),
  "a PXE menu": withHost({ pxeMenu: { items: ["disk", "rescue"], timeout: 3 } }),
  "a proxy": withHost({ profile: "rescue" }, { networks: { lab: { subnet: LAB.subnet, mode: "proxy" } } }),
  "a denied host": withHost({ profile: "rescue" }, { access: { deny: [MAC, PI] } }),
  "a held stranger": { hosts: {}, unknownHosts: { hold: true } },
  "boot clients only": withHost({ profile: "raw" }, { networks: { lab: { ...LAB, bootClientsOnly: true } } }),
  "no pool": { hosts: {}, networks: { lab: { subnet: LAB.subnet } }, unknownHosts: { profile: "raw" } },
  "an address reserved on another network": withHost({ profile: "raw", ip: "198.51.100.11" }, {
    networks: { lab: { subnet: LAB.subnet }, far: { subnet: "198.51.100.0/24" } },
  }),
  "a pool on another network of the link": {
    hosts: {},
    networks: {
      lab: { subnet: LAB.subnet, link: "wire" },
      twin: { subnet: "198.51.100.0/24", pool: ["198.51.100.100", "198.51.100.200"], link: "wire", probe: false },
    },
    unknownHosts: { profile: "disk" },
  },
  "rules by kind of client": withHost({}, {
    rules: [
      { hosts: "all", match: { userClass: "iPXE" }, args: "by=ipxe" },
      { hosts: "all", match: { firmware: "bios" }, profile: "disk" },
      { hosts: "all", match: { vendorClass: "*Client:Arch:*" }, profile: "rescue" },
    ],
  }),
};

function assertSameReply(exchange, reply, request, label) {
  const none = (address) => address === "0.0.0.0" ? undefined : address;
  const file = hideTickets(reply.text(67)?.replace(/\0$/, "") ?? reply.file) || undefined;
  assert.deepEqual([exchange.nextServer, exchange.file], [none(reply.nextServer), file], label);
  // A stranger gets whichever address is free.
  if (!/\.10\d$/.test(reply.address)) assert.equal(exchange.address, none(reply.address), label);
  for (const code of [1, 3, 6, 12, 17, 43, 51, 60]) {
    if (![1, 43, 51, 60].includes(code) && request.options && !request.options[55].includes(code)) continue;
    const sent = reply.options.get(code);
    const said = exchange.options.find((option) => option.code === code)?.value;
    assert.equal(said, sent && formatOptionValue(findOption(code), sent), `${label}, option ${code}`);
  }
}

for (const [name, changes] of Object.entries(CASES)) {
  Deno.test(`explain agrees with the wire for every kind of client: ${name}`, async () => {
    await using site = await testSite(fleetWith({ profiles: PROFILES, ...changes }));
    // The system asks first, before any boot has made it known.
    for (const kind of new Set(["dhcp", ...CLIENT_KINDS])) {
      const mac = kind === "raspberry-pi" ? PI : MAC;
      const said = await explain(site.core.fleets.current, { machine: mac, client: kind, network: "lab" }, {
        addresses: [SERVER],
      });
      let reply = await site.dhcp(packet({ mac, ...SENT[kind] }));
      assert.equal(said.exchanges.length > 0, reply !== undefined, `${kind}: ${site.lastEvent.message}`);
      if (!reply) {
        assert.ok(site.lastEvent.message.includes(said.reason), `${kind}: ${said.reason}; ${site.lastEvent.message}`);
        continue;
      }
      assertSameReply(said.exchanges[0], reply, SENT[kind], kind);
      assert.equal(said.outcome === "refused", site.lastEvent.stage === "refused", kind);
      if (kind !== "dhcp") assert.ok(site.lastEvent.message.endsWith(said.exchanges[0].summary), kind);
      if (said.outcome !== "boot" || said.profile === "raw" || kind === "dhcp") continue;
      const folder = () => (reply.text(67)?.replace(/\0$/, "") ?? reply.file).replace(/[^/]*$/, "");
      const [first] = said.files;
      if (first.size) assert.equal((await site.get(folder() + first.name)).bytes.length, first.size, kind);
      if (said.exchanges[1]) {
        const again = ipxe(kind === "bios" ? 0 : 7);
        assertSameReply(
          said.exchanges[1],
          reply = await site.dhcp(packet({ mac, ...again })),
          again,
          `${kind}, then iPXE`,
        );
      }
      const [script, ...answers] = said.files.filter(({ text }) => text);
      if (!script) continue;
      const served = await site.get(
        folder() + (kind === "uboot" ? `pxelinux.cfg/01-${mac.replaceAll(":", "-")}` : script.name),
      );
      assert.equal(hideTickets(served.text), script.text, kind);
      if (said.kernelLine) assert.ok(hideTickets(served.text).replaceAll("'", "").includes(said.kernelLine), kind);
      for (const { name, text } of answers) {
        const real = hideTickets(
          (await site.get(linkTo(served.text, "preseed.cfg").replace("preseed.cfg", name))).text,
        );
        assert.equal(real.replace(INSTALLER.preseed.users[0].passwordHash, "********"), text, `${kind}: ${name}`);
      }
    }
  });
}

Deno.test("explain says where each value came from, and masks secrets", async () => {
  await using site = await testSite(
    fleetWith({
      vars: { role: "any", key: { secret: { file: "key.txt" } } },
      profiles: { rescue: { ...rescue, args: "role={{ vars.role }} key={{ vars.key }}" } },
      templates: { worker: { profile: "rescue", vars: { role: "worker" } } },
      rules: [{ name: "serial", hosts: "all", match: { arch: "arm64" }, args: "console=ttyAMA0" }],
      hosts: { n1: { mac: MAC, extends: "worker", vars: { role: "db" } } },
    }),
    { files: { "key.txt": "hunter2" } },
  );
  const said = await explain(site.core.fleets.current, { machine: "n1", arch: "arm64" });
  assert.deepEqual(said.rules, ["serial"]);
  assert.equal(said.kernelLine, "role=db key=******** console=ttyAMA0");
  assert.match(formatExplanation(said), /vars\.role = "db" +from host n1, over template worker, the fleet/);
  assert.ok(!JSON.stringify(said).includes("hunter2"));
});

Deno.test("explain names a missing boot file, and what it cannot find in a question", async () => {
  await using site = await testSite();
  Deno.removeSync(`${site.dir.path}/files/initrd`);
  const ask = (question) => explain(site.core.fleets.current, { machine: MAC, ...question });
  const said = await ask({});
  assert.equal(said.outcome, "refused");
  assert.match(said.reason, /initrd cannot be served/);
  await assert.rejects(ask({ machine: "n2" }), /neither a MAC address nor a host; did you mean "n1"/);
  await assert.rejects(ask({ network: "lba" }), /did you mean "lab"/);
  await assert.rejects(ask({ uuid: "x" }), /not a UUID/);
});

Deno.test("explain says when the client cannot have the architecture that is asked for", async () => {
  await using site = await testSite();
  const notes = async (client) =>
    (await explain(site.core.fleets.current, { machine: MAC, client, arch: "arm64" })).notes.join("\n");
  assert.match(await notes("bios"), /--arch arm64 does not apply: a bios client is assumed to be x86_64/);
  for (const client of ["uefi", "uefi-http", "ipxe", "uboot"]) assert.doesNotMatch(await notes(client), /not apply/);
});

Deno.test("against a service, explain adds how far the machine got and why no further", async () => {
  await using site = await testSite(fleetWith(withHost({ profile: "raw", httpBoot: "https" }, { profiles: PROFILES })));
  const control = new LocalControl({ core: site.core, service: { addresses: ["192.0.2.1"] } }, OWNER);
  assert.match((await control.explain({ machine: "n1" })).progress.finding, /^Nothing from this machine/);
  await site.lease(pxe(16));
  site.core.events.emit({
    kind: "tls",
    level: "warn",
    mac: MAC,
    host: "n1",
    message: "the handshake failed: unknown CA",
  });
  assert.equal(
    (await control.explain({ machine: MAC })).progress.finding,
    "Offered an HTTPS URL; the handshake failed: unknown CA.",
  );
  await site.lease(pxe(0));
  const again = await control.explain({ machine: MAC });
  assert.equal(again.client, "bios");
  assert.match(again.progress.finding, /can only use TFTP/);
  assert.equal(again.progress.events.length, 2);
});

Deno.test("a boot that goes quiet is explained by its last stage", () => {
  const dhcp = (outcome, stage, client) => ({ kind: "dhcp", outcome, stage, client, path: "b/x/ipxe.efi" });
  const sent = (stage) => ({ kind: "tftp", outcome: "sent", stage, profile: "rescue", message: "sent" });
  const steps = [
    [dhcp("offer", "offered", "uefi"), /never took the offer/],
    [dhcp("ack", "leased", "uefi"), /never asked for its file/],
    [sent("loader"), /Secure Boot may have refused it/],
    [dhcp("offer", "offered", "ipxe"), /never took the offer/],
    [dhcp("ack", "leased", "ipxe"), /never asked for its file/],
    [sent("script"), /^Fetched the script for rescue; it asked for nothing more/],
    [sent("kernel"), /up to the kernel/],
  ];
  const events = [];
  for (const [event, finding] of steps) {
    events.push({ level: "info", time: new Date(0).toISOString(), ...event });
    const progress = progressOf(events, 60_000);
    assert.match(progress.finding, finding);
    assert.equal(progress.events.length, events.length);
  }
  assert.match(progressOf(events.slice(0, 2), 1000).finding, /may still be under way/);
});

Deno.test("explain shows no password that stands in a URL", async () => {
  const url = (path) => `http://ops:hun@ter2@mirror.example.com/${path}`;
  const profiles = {
    raw: { type: "file", name: url("boot.efi") },
    far: { type: "linux", kernel: { url: url("linux"), sha256: "0".repeat(64) }, args: "a={{ vars.a | url_encode }}" },
  };
  for (const profile of Object.keys(profiles)) {
    const host = { profile, rootPath: url("root"), vars: { a: url("repo") } };
    await using site = await testSite(fleetWith(withHost(host, { profiles })));
    const control = new LocalControl({ core: site.core, service: { addresses: [SERVER] } }, OWNER);
    await site.lease(ipxe());
    const said = await control.explain({ machine: "n1" });
    assert.equal(said.outcome, "boot");
    assert.doesNotMatch(JSON.stringify(said), /ter2/);
  }
});

Deno.test("a machine whose last lease was an IPv6 one is explained by its IPv4 address", async () => {
  const networks = { lab: { ...LAB, subnet6: "2001:db8::/64" } };
  await using site = await testSite(fleetWith({ networks, hosts: { n1: { mac: MAC, profile: "rescue" } } }));
  const { core } = site;
  const addressSaid = async () =>
    (await new LocalControl({ core }, OWNER).explain({ machine: MAC })).exchanges[0].address;
  await core.state.transact((tx) => tx.set("lease", "2001:db8::100", { client: MAC, expires: null }));
  assert.equal(await addressSaid(), LAB.pool[0]);
  await core.state.transact((tx) => tx.set("lease", "192.0.2.150", { client: MAC, expires: null }));
  assert.equal(await addressSaid(), "192.0.2.150");
});

Deno.test("explain answers for every kind of client on every architecture, and finds a machine as hosts does", async () => {
  const uuid = "4c4c4544-0042-3010-8052-b4c04f564433";
  await using site = await testSite(fleetWith({ hosts: { n1: { uuid, ip: "192.0.2.11", profile: "rescue" } } }));
  const ask = (question) => explain(site.core.fleets.current, { machine: "n1", ...question });
  for (const client of CLIENT_KINDS) {
    for (const arch of ARCHES) assert.doesNotMatch(formatExplanation(await ask({ client, arch })), /undefined|NaN/);
  }
  for (const machine of ["N1", uuid.toUpperCase(), "192.0.2.11"]) assert.equal((await ask({ machine })).name, "n1");
  const stranger = await ask({ machine: uuid.replace("4c4c", "4d4d") });
  assert.deepEqual([stranger.declared, stranger.uuid], [false, uuid.replace("4c4c", "4d4d")]);
});

Deno.test("a host that is declared by UUID alone is explained with a stand-in for its MAC", async () => {
  const profiles = { away: { type: "chain", url: "http://example.com/{{ host.mac }}" } };
  const hosts = { n1: { uuid: "4c4c4544-0042-3010-8052-b4c04f564433", profile: "away" } };
  await using site = await testSite(fleetWith({ profiles, hosts }));
  const said = await explain(site.core.fleets.current, { machine: "n1" });
  assert.deepEqual([said.outcome, said.mac], ["boot", ""]);
  assert.match(said.notes.join(), /02:00:00:00:00:00 stands for the MAC/);
});

Deno.test("explain says that NetBoot will drop the reply of a server with a high address", async () => {
  await using site = await testSite(fleetWith(withHost({ profile: "raw" }, { profiles: PROFILES })));
  const from = (server) =>
    explain(site.core.fleets.current, { machine: MAC, client: "netboot" }, { addresses: [server] });
  assert.equal((await from("192.0.2.127")).outcome, "boot");
  assert.match((await from("192.0.2.128")).reason, /ends in 128 or more/);
});

Deno.test("explain says why an everyday profile counts as erasing", async () => {
  await using site = await testSite(fleetWith(withHost({ profile: "rescue", args: "inst.ks=http://example.com/" })));
  const { notes } = await new LocalControl({ core: site.core }, OWNER).explain({ machine: "n1" });
  assert.match(notes.join(), /rescue counts as erasing a disk because the kernel argument inst.ks /);
});
