import assert from "node:assert/strict";
import { randomBytes } from "node:crypto";
import { labTest, MAC } from "./support/mod.ts";

const NETWORK = {
  subnet: "192.0.2.0/24",
  pool: ["192.0.2.100", "192.0.2.200"],
  router: "192.0.2.1",
  dns: ["192.0.2.53"],
};
const FLEET = {
  networks: { lab: { ...NETWORK, domain: "example.com", options: { "domain-search": ["a.example", "b.example"] } } },
  hosts: { n1: { mac: MAC, ip: "192.0.2.11" } },
};

function udhcpc(client, seconds, ...more) {
  const script = client.write("udhcpc.sh", '#!/bin/sh\n[ "$1" != bound ] || echo "LEASE $ip $router $lease"\n', 0o755);
  return client.run(["busybox", "udhcpc", "-i", "eth0", "-fnq", "-t", `${seconds}`, "-T", "1", "-s", script, ...more], {
    check: false,
  });
}

labTest("dhclient and udhcpc get leases, and an address in use is passed over", ["dhclient"], async (lab) => {
  await lab.addClient({ address: "192.0.2.100/24", mac: "02:00:00:00:00:99" });
  const service = await lab.serve(FLEET);
  const lease = await (await lab.addClient({ mac: MAC })).dhclient({
    config: "request subnet-mask, routers, domain-name, domain-name-servers, domain-search, host-name;",
  });
  assert.deepEqual(
    [
      lease.ip_address,
      lease.subnet_mask,
      lease.routers,
      lease.domain_name_servers,
      lease.domain_name,
      lease.domain_search,
      lease.host_name,
    ],
    ["192.0.2.11", "255.255.255.0", "192.0.2.1", "192.0.2.53", "example.com", "a.example. b.example.", "n1"],
  );
  const stranger = await lab.addClient();
  for (const flags of [[], ["-B"]]) {
    assert.match((await udhcpc(stranger, 20, ...flags)).stdout, /LEASE 192.0.2.101 192.0.2.1 43200/);
  }
  await service.waitForEvent({ outcome: "conflict", message: /192.0.2.100 is in use by 02:00:00:00:00:99/ });
});

labTest("dhclient renews a short lease", ["dhclient"], async (lab) => {
  const service = await lab.serve({ networks: { lab: { ...NETWORK, leaseTime: 4 } } });
  const client = await lab.addClient();
  const script = client.write(
    "set.sh",
    '#!/bin/sh\n[ "$reason" != BOUND ] || ip address add "$new_ip_address/24" dev eth0\necho "GOT $reason"\n',
    0o755,
  );
  const program = client.spawn([
    "dhclient",
    "-4",
    "-d",
    "--no-pid",
    "-lf",
    client.write("leases", ""),
    "-cf",
    "/dev/null",
    "-sf",
    script,
    "eth0",
  ]);
  await program.waitFor("GOT RENEW");
  await service.waitForEvent({ message: /renewed 192.0.2.100/ });
});

labTest(
  "curl, tftp-hpa and atftp get the same bytes, TFTP also at 5% loss",
  ["curl", "tftp", "atftp", "nft"],
  async (lab) => {
    const bytes = randomBytes(100_000);
    lab.write("files/Boot/File.bin", bytes);
    await lab.serve(FLEET);
    const client = await lab.addClient({ address: "192.0.2.50/24" });
    const fetches = {
      http: (out) => ["curl", "-fsS", "-o", out, "http://192.0.2.1/static/Boot/File.bin"],
      curl: (out) => ["curl", "-fsS", "-o", out, "tftp://192.0.2.1/Boot/File.bin"],
      hpa: (out) => ["tftp", "-m", "binary", "192.0.2.1", "-c", "get", "\\boot\\FILE.BIN", out],
      atftp: (
        out,
      ) => [
        "atftp",
        "--option",
        "blksize 1468",
        "--option",
        "windowsize 4",
        "-g",
        "-r",
        "/Boot/File.bin",
        "-l",
        out,
        "192.0.2.1",
      ],
    };
    const fetchAll = (round) =>
      Promise.all(
        Object.entries(fetches).map(async ([name, command]) => {
          await client.run(command(`${name}-${round}`));
          assert.ok(bytes.equals(Deno.readFileSync(`${client.dir}/${name}-${round}`)), `${name}, ${round}`);
        }),
      );
    await fetchAll("clean");
    // Every twentieth DATA packet, and every twentieth ACK but the first, which atftp does not survive losing.
    const losses = [[client, "@th,64,16 3"], [lab, "@th,64,16 4 @th,80,16 > 0"]];
    for (const [node, packets] of losses) {
      const rule = `meta l4proto udp ${packets} numgen inc mod 20 7 counter drop`;
      await node.run(["nft", `table inet loss { chain in { type filter hook input priority 0; ${rule}; }; }`]);
    }
    await fetchAll("lossy");
    for (const [node] of losses) {
      assert.ok(
        /packets (\d+)/.exec((await node.run(["nft", "list", "ruleset"])).stdout)[1] > 5,
        "packets were lost",
      );
    }
  },
);

labTest("an interface that was not named gets no answer, until it is named", ["curl"], async (lab) => {
  await lab.addBridge();
  const fleet = {
    networks: { lab: NETWORK, other: { subnet: "198.51.100.0/24", pool: ["198.51.100.100", "198.51.100.200"] } },
  };
  const outsider = await lab.addClient({ bridge: "lab1", address: "198.51.100.50/24" });
  await outsider.ip("route add default via 198.51.100.1");
  const reach = async (seconds, ...hosts) => {
    const urls = hosts.flatMap((host) => [`http://${host}/healthz`, `tftp://${host}/initrd`]);
    const [lease, ...fetches] = await Promise.all([
      udhcpc(outsider, seconds),
      ...urls.map((url) =>
        outsider.run(["curl", "-fsS", "-m", `${seconds}`, "-o", "/dev/null", url], { check: false })
      ),
    ]);
    return [/LEASE (\S+)/.exec(lease.stdout)?.[1], ...fetches.map(({ code }) => code === 0)];
  };
  const service = await lab.serve(fleet);
  // Linux would deliver to the named interface's address from any interface, so that is tried too.
  assert.deepEqual(await reach(3, "198.51.100.1", "192.0.2.1"), [undefined, false, false, false, false]);
  assert.deepEqual(service.events.filter((event) => event.mac || event.address), []);
  await service.stop();
  await lab.serve(fleet, [], { interfaces: ["lab0", "lab1"] });
  assert.deepEqual(await reach(20, "198.51.100.1"), ["198.51.100.100", true, true]);
});

labTest("a port in use, or no interface, gets one message that says what to do", ["dnsmasq"], async (lab) => {
  const fleet = lab.writeFleet(FLEET);
  const serve = (...args) => lab.bootloom(["serve", fleet, "--state", lab.state, ...args], { check: false });
  const unnamed = await serve();
  assert.equal(unnamed.code, 1);
  assert.match(unnamed.stderr, /--interface:\n(.*\n)* {2}lab0 +192.0.2.1\/24/);
  await lab.dnsmasq("--dhcp-range=192.0.2.100,192.0.2.200");
  const taken = await serve("--interface", "lab0");
  assert.equal(taken.code, 1);
  assert.match(taken.stderr, /^bootloom: DHCP cannot use UDP port 67 on lab0: another program has it .*--no-dhcp\n$/);
  await lab.serve(FLEET, ["--no-dhcp"]);
});
