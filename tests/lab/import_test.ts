// The old server runs on a fixture, Bootloom runs on the import of it, and both get the same requests.
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { isDeepStrictEqual } from "node:util";
import { decodeSubOptions, PxeOption } from "../../mod/dhcp/mod.ts";
import { ipv4 } from "../../mod/net/ipv4.ts";
import { labTest, TOP } from "./support/mod.ts";

const FIXTURES = `${TOP}/tests/infra/import/fixtures`;
const BOOTPD = `${TOP}/.cache/debs/bootp/usr/sbin/bootpd`;
const DHCPD = `${TOP}/.cache/debs/isc-dhcp-server/usr/sbin/dhcpd`;
/** A checkout of pybootd's source. Without one, its comparison is skipped. */
const PYBOOTD = Deno.env.get("PYBOOTD");
const RELAY = "198.51.100.1";

const hex = (value) => Buffer.from(value).toString("hex");
const ASKED = hex([1, 2, 3, 6, 12, 15, 17, 26, 42, 60, 66, 119, 121, 224]);
const mac = (last, first = "52:54:00") => `${first}:00:00:${last.toString(16).padStart(2, "0")}`;
const plain = (mac, more = {}) => ({ mac, options: { 55: ASKED, ...more } });

function pxe(mac, arch, more = {}) {
  const vendor = `${arch === 16 ? "HTTP" : "PXE"}Client:Arch:${String(arch).padStart(5, "0")}:UNDI:002001`;
  const uuid = `00${"ab".repeat(10)}${mac.replaceAll(":", "")}`;
  return plain(mac, { 60: hex(vendor), 93: hex([0, arch]), 94: "010201", 97: uuid, ...more });
}

const ipxe = (mac, arch, features = []) =>
  pxe(mac, arch, { 77: hex("iPXE"), 175: hex([177, 1, 1, ...features.flatMap((code) => [code, 1, 1])]) });
const silent = (request) => ({ ...request, silent: true });
const relayed = (request) => ({ ...request, relay: RELAY });

async function addAsker(lab) {
  const client = await lab.addClient({ address: ["192.0.2.250/24", `${RELAY}/24`] });
  await lab.ip("route add 198.51.100.0/24 dev lab0", "route add default dev lab0");
  return async (requests) => {
    const { stdout } = await client.run(["python3", `${TOP}/tests/lab/import_client.py`, JSON.stringify(requests)], {
      timeoutMs: 90_000,
    });
    return JSON.parse(stdout);
  };
}

async function importFleet(lab, file, ...flags) {
  const { stdout } = await lab.bootloom(["import", file, "--address", lab.address, "--root", lab.files, ...flags]);
  return stdout;
}

/**
 * `skipped` lists options that need not agree. Protocol options are always skipped, and so is 28, which follows from
 * the mask. Servers pick from a pool in their own ways, so any two addresses in `pools` count as the same answer.
 */
async function compare(lab, { file, start, requests, pools = [], skipped = [] }) {
  const ask = await addAsker(lab);
  const old = await start();
  const theirs = await ask(requests);
  await old.stop();
  await lab.serve(await importFleet(lab, `${FIXTURES}/${file}`));
  const ours = await ask(requests);
  const essence = (reply) => {
    if (!reply) return "no answer";
    const at = ipv4(reply.address);
    const pool = pools.find(([first, last]) => at >= ipv4(first) && at <= ipv4(last));
    const options = Object.entries(reply.options).filter(([code]) =>
      ![28, 53, 54, 58, 59, 61, 97, ...skipped].includes(+code)
    );
    const result = {
      address: pool?.join(" to ") ?? reply.address,
      file: reply.file,
      // An empty field means the server that answered, and a URL names its own.
      server: reply.file.includes("://") ? "" : reply.server.replace("0.0.0.0", lab.address),
      // dnsmasq ends option 66 with a NUL, and sends an option that was turned off as an empty one.
      options: Object.fromEntries(
        options.filter(([, value]) => value).map((
          [code, value],
        ) => [code, code === "66" ? value.replace(/00$/, "") : value]),
      ),
      menu: menuOf(reply.options[43]),
    };
    dropServerExtras(result);
    return result;
  };
  assert.deepEqual(theirs.map((reply) => !reply), requests.map((request) => Boolean(request.silent)));
  const differences = requests.map((request, at) => ({ request, theirs: essence(theirs[at]), ours: essence(ours[at]) }))
    .filter(({ theirs, ours }) => !isDeepStrictEqual(theirs, ours));
  assert.ok(!differences.length, `the answers differ:\n${differences.map((each) => JSON.stringify(each)).join("\n")}`);
}

/** The prompt and the titles of a PXE menu that offers a choice. */
function menuOf(option43 = "") {
  const parts = decodeSubOptions(Buffer.from(option43, "hex"));
  const titles = [];
  const items = Buffer.from(parts.get(PxeOption.Menu) ?? []);
  for (let at = 0; at < items.length; at += 3 + items[at + 2]) {
    titles.push(items.toString("latin1", at + 3, at + 3 + items[at + 2]));
  }
  return titles.length > 1 ? { titles, prompt: hex(parts.get(PxeOption.Prompt)) } : undefined;
}

/**
 * Drops what servers add by themselves: the client's own class, a copy of the next server, and iPXE's option not to
 * wait for a proxy.
 */
function dropServerExtras({ options, server }) {
  if (options[60] === hex("PXEClient")) delete options[60];
  if (options[66] === hex(server)) delete options[66];
  if (options[175] === "b00101") delete options[175];
}

labTest("bootpd and the import of its bootptab give the same answers", [BOOTPD, "python3"], (lab) =>
  compare(lab, {
    file: "bootptab",
    async start() {
      // bootpd finds a name only through the resolver.
      const text = Deno.readTextFileSync(`${FIXTURES}/bootptab`).replace(", names:", ", 192.0.2.54:");
      const program = lab.spawn([BOOTPD, "-s", "-d", "4", lab.write("bootptab", text)]);
      await program.waitFor(/read \d+ entries/);
      return program;
    },
    requests: [
      ...[0x35, 1, 2, 3, 4, 5, 6].map((last) => ({ mac: mac(last), bootp: true })),
      silent({ mac: mac(99), bootp: true }),
    ],
  }));

labTest("dhcpd and the import of its configuration give the same answers", [DHCPD, "python3"], (lab) =>
  compare(lab, {
    file: "dhcpd.conf",
    async start() {
      const leases = lab.write("dhcpd.leases", "");
      const program = lab.spawn([DHCPD, "-4", "-d", "--no-pid", "-cf", "dhcpd.conf", "-lf", leases, "lab0"], {
        cwd: FIXTURES,
      });
      await program.waitFor("Server starting service");
      return program;
    },
    pools: [["192.0.2.100", "192.0.2.149"], ["198.51.100.100", "198.51.100.149"]],
    requests: [
      ...[0, 7, 9, 11, 16].map((arch) => pxe(mac(32 + arch), arch)),
      ipxe(mac(60), 0),
      ipxe(mac(61), 7, [19]),
      plain(mac(62)),
      pxe(mac(1, "02:aa:bb"), 0),
      pxe(mac(9, "02:aa:bb"), 0),
      pxe(mac(9, "02:00:00"), 7),
      ...[1, 2, 3, 4, 5, 6, 8].flatMap((last) => [pxe(mac(last), 0), pxe(mac(last), 7)]),
      plain(mac(1)),
      { mac: mac(2), bootp: true },
      silent(pxe(mac(7), 0)),
      relayed(pxe(mac(6), 0)),
      silent(relayed(pxe(mac(63), 0))),
    ],
  }));

const startDnsmasq = (lab, file) => async () => {
  const leases = `--dhcp-leasefile=${lab.dir}/dnsmasq.leases`;
  const program = lab.spawn([
    "dnsmasq",
    "--no-daemon",
    `--conf-file=${FIXTURES}/${file}`,
    leases,
  ]);
  await program.waitFor("started, version");
  return program;
};

labTest(
  "dnsmasq and the import of its configuration give the same answers",
  ["dnsmasq", "python3"],
  (lab) =>
    compare(lab, {
      file: "dnsmasq.conf",
      start: startDnsmasq(lab, "dnsmasq.conf"),
      pools: [["192.0.2.100", "192.0.2.149"], ["198.51.100.100", "198.51.100.149"]],
      requests: [
        ...[0, 7, 9].map((arch) => pxe(mac(32 + arch), arch)),
        ipxe(mac(60), 7),
        plain(mac(61)),
        plain(mac(62), { 60: hex("Desk Phone 3") }),
        pxe(mac(1, "02:aa:bb"), 7),
        ...[1, 2, 4, 6].flatMap((last) => [pxe(mac(last), 0), ipxe(mac(last), 7)]),
        silent(pxe(mac(7), 0)),
        relayed(pxe(mac(6), 0)),
        plain(mac(4), { 60: hex("Guest") }),
        silent(plain(mac(63), { 60: hex("Guest") })),
      ],
    }),
);

const atProxy = (request) => ({ ...request, port: 4011, from: "192.0.2.250" });

labTest(
  "dnsmasq as a proxy and its import give the same menu and boot files",
  ["dnsmasq", "python3"],
  (lab) =>
    compare(lab, {
      file: "dnsmasq-proxy.conf",
      start: startDnsmasq(lab, "dnsmasq-proxy.conf"),
      skipped: [43],
      requests: [pxe(mac(4), 0), atProxy(pxe(mac(1), 7)), atProxy(ipxe(mac(2), 7)), silent(plain(mac(3)))],
    }),
);

if (PYBOOTD) {
  labTest(
    "pybootd and the import of its configuration give the same answers",
    ["/usr/bin/python3"],
    (lab) =>
      compare(lab, {
        file: "pybootd.ini",
        async start() {
          const argv = ["/usr/bin/python3", "-B", "-u", `${PYBOOTD}/pybootd.py`, "-p", "-c", `${FIXTURES}/pybootd.ini`];
          const program = lab.spawn(argv, { env: { PYTHONPATH: PYBOOTD } });
          await program.waitFor("Listening to");
          return program;
        },
        pools: [["192.0.2.100", "192.0.2.119"]],
        // pybootd adds a fixed PXE menu, the boot file's size, and its own name.
        skipped: [13, 43, 66],
        requests: [
          ...[0, 7, 9].map((arch) => pxe(mac(32 + arch, "02:aa:bb"), arch, { 55: `${ASKED}0d` })),
          pxe(mac(1), 7, { 55: `${ASKED}0d` }),
          plain(mac(0x1f, "02:00:00")),
          silent(plain(mac(0x20, "02:00:00"))),
          silent(plain(mac(7, "02:aa:bb"))),
        ],
      }),
  );
} else {
  Deno.test({
    name: "pybootd and its import give the same answers (skipped: set PYBOOTD to its source)",
    ignore: true,
    fn() {},
  });
}

labTest(
  "addresses that dnsmasq has leased stay with their machines after the switch",
  ["dnsmasq", "python3"],
  async (lab) => {
    const ask = await addAsker(lab);
    const conf = lab.write("small.conf", "port=0\nno-ping\ndhcp-range=192.0.2.100,192.0.2.103,255.255.255.0\n");
    const old = lab.spawn(["dnsmasq", "--no-daemon", `--conf-file=${conf}`, `--dhcp-leasefile=${lab.dir}/old.leases`]);
    await old.waitFor("started, version");
    const early = [1, 2, 3].map((last) => plain(mac(last)));
    const before = (await ask(early)).map(({ address }) => address);
    await old.stop();
    await lab.bootloom(["import", "old.leases", "--state", lab.state]);
    await lab.serve(await importFleet(lab, conf));
    const [fourth, fifth, ...again] = await ask([plain(mac(4)), silent(plain(mac(5))), ...early]);
    assert.ok(!before.includes(fourth.address));
    assert.equal(fifth, null);
    assert.deepEqual(again.map(({ address }) => address), before);
  },
);

labTest("leases that dhcpd wrote load into a running service", [DHCPD, "python3"], async (lab) => {
  const ask = await addAsker(lab);
  const conf = lab.write(
    "small.conf",
    "ping-check off;\nsubnet 192.0.2.0 netmask 255.255.255.0 { range 192.0.2.100 192.0.2.101; }\n",
  );
  const old = lab.spawn([DHCPD, "-4", "-d", "--no-pid", "-cf", conf, "-lf", lab.write("old.leases", ""), "lab0"]);
  await old.waitFor("Server starting service");
  const early = [1, 2].map((last) => plain(mac(last), { 12: hex(`pc${last}`) }));
  const before = (await ask(early)).map(({ address }) => address);
  await old.stop();
  await lab.serve(await importFleet(lab, conf));
  await lab.bootloom(["import", "old.leases", "--state", lab.state]);
  const [third, ...again] = await ask([silent(plain(mac(3))), ...early.toReversed()]);
  assert.equal(third, null);
  assert.deepEqual(again.map(({ address }) => address), before.toReversed());
});

labTest("--resolve asks DNS for the names in the source", ["dnsmasq"], async (lab) => {
  const record = "--host-record=sun.example.com,192.0.2.31";
  await lab.spawn(["dnsmasq", "--no-daemon", "--conf-file=/dev/null", "--no-resolv", record]).waitFor(
    "started, version",
  );
  lab.write("resolv.conf", `nameserver ${lab.address}\n`);
  const file = lab.write("bootptab", "sun.example.com:ht=1:ha=525400000001:sm=255.255.255.0:\n");
  const ipWith = async (...flags) =>
    JSON.parse(await importFleet(lab, file, "--json", ...flags)).hosts["sun.example.com"].ip;
  assert.equal(await ipWith(), undefined);
  assert.equal(await ipWith("--resolve"), "192.0.2.31");
});

labTest("pixie's URLs give what its templates gave", ["curl"], async (lab) => {
  lab.write(
    "files/boot.ipxe",
    "#!ipxe\nchain http://{{ .Vars.host }}/render/{{ .Device.Mac }}/seed/user-data {{ .Vars.args }}\n",
  );
  lab.write("files/seed/user-data", "name: {{ .Device.Name }} of {{ .Boot.Name }}\n");
  const file = lab.write(
    "pixie.yaml",
    `staticroot: files
vars: { host: "192.0.2.1:8880", args: quiet }
boots:
  - name: web
    scriptpath: boot.ipxe
    vars: { args: "a && b" }
    devices: [{ name: h1, mac: "52:54:00:AB:00:01" }]
`,
  );
  await lab.serve(await importFleet(lab, file), ["--http-port", "8880"]);
  const client = await lab.addClient({ address: "192.0.2.250/24" });
  const get = async (path) =>
    (await client.run(["curl", "-sS", "--fail-with-body", "--noproxy", "*", `http://192.0.2.1:8880${path}`])).stdout;
  assert.equal(
    await get("/boot/52:54:00:ab:00:01"),
    "#!ipxe\nchain http://192.0.2.1:8880/render/52:54:00:AB:00:01/seed/user-data a && b\n",
  );
  assert.equal(await get("/render/52:54:00:AB:00:01/seed/user-data"), "name: h1 of web\n");
  assert.equal(await get("/static/seed/user-data"), "name: {{ .Device.Name }} of {{ .Boot.Name }}\n");
  assert.match(await get("/boot/52-54-00-00-00-09"), /^shell$/m);
});
