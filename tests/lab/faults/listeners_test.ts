// Listeners that fail under a running service, and come back.
import assert from "node:assert/strict";
import { once } from "node:events";
import http from "node:http";
import { connect } from "node:net";
import { readContact } from "../../../boot/api/contact.ts";
import { get, macOf, TftpTransfer } from "./clients.ts";
import { CLIENT, descriptors, eventually, faultTest, health, smallFleet, startBoot } from "./support.ts";

async function tftpWorks(server) {
  using transfer = await new TftpTransfer(CLIENT, server, { blockSize: 1400, timeoutMs: 30_000 }).begin("linux");
  await transfer.read(1);
}

async function problemsOf({ namespace, state }) {
  const { url, token } = readContact(state);
  const argv = ["curl", "-sSf", "--noproxy", "*", "-H", `Authorization: Bearer ${token}`, `${url}/api/v1/status`];
  return JSON.parse((await namespace.run(argv)).stdout).problems;
}

faultTest("a crowd of connections leaves descriptors for everything else", ["prlimit", "curl"], async (lab, relay) => {
  const { command } = lab.namespace;
  lab.namespace.command = (argv) => command.call(lab.namespace, ["prlimit", "--nofile=1024:1024", ...argv]);
  const service = await lab.serve(smallFleet());
  await service.waitForEvent({ outcome: "limited", message: /only 1024 files.* 256 HTTP connections/ });
  const crowd = [];
  try {
    while (crowd.length < 1200) {
      const some = Array.from({ length: 40 }, () => connect(80, lab.address).on("error", () => {}));
      crowd.push(...some);
      await Promise.all(some.map((socket) => once(socket, "connect")));
      assert.equal((await health(lab.address)).code, 200);
    }
    assert.ok(descriptors(service) < 512);
    const boot = await startBoot(relay, lab.address, macOf(2));
    assert.deepEqual([boot.profile, (await get(CLIENT, boot.kernel)).status], ["run", 200]);
    await tftpWorks(lab.address);
    assert.deepEqual(await problemsOf(service), []);
    assert.deepEqual(service.events.filter(({ level }) => level === "error"), []);
  } finally {
    for (const socket of crowd) socket.destroy();
  }
});

faultTest(
  "with no descriptor left it says so, and then every listener recovers",
  ["prlimit", "curl"],
  async (lab, relay) => {
    const server = lab.address;
    const service = await lab.serve(smallFleet(), ["--admin", `${server}:8444`]);
    const setLimit = (soft) => lab.run(["prlimit", "--pid", `${service.pid}`, `--nofile=${soft}:`]);
    const agent = new http.Agent({ keepAlive: true });
    const openHealth = () => get(CLIENT, `http://${server}/healthz`, { agent });
    assert.equal((await openHealth()).status, 200);

    // These are enough for a transfer, and too few to start a thread.
    await setLimit(descriptors(service) + 10);
    await tftpWorks(server);
    await service.waitForEvent({ level: "error", message: /TFTP worker cannot start: .*Too many open files/ });

    await setLimit(3);
    const waiting = get(CLIENT, `http://${server}/static/linux`);
    const others = [443, 8444].map((port) => connect(port, server).on("error", () => {}));
    const tftp = tftpWorks(server);
    const names = [`HTTP at ${server} on lab0`, `HTTPS at ${server} on lab0`, `the admin API at ${server}:8444`];
    for (const name of names) {
      await service.waitForEvent({
        level: "error",
        message: `${name}: cannot accept connections: Too many open files`,
      });
    }
    await service.waitForEvent({ level: "error", message: /cannot list the network interfaces/ });
    const { status, text } = await openHealth();
    assert.equal(status, 503);
    assert.match(JSON.parse(text).problem, /cannot accept connections: Too many open files/);
    assert.equal((await relay.ask(server, "discover", macOf(1))).address, "192.0.2.11");

    await setLimit(1024);
    assert.equal((await waiting).status, 200, "a connection that waited is served");
    await tftp;
    for (const name of [...names, "the list of interfaces", "the TFTP worker"]) {
      await service.waitForEvent({ message: `${name} works again` });
    }
    await eventually("no problem", async () => (await problemsOf(service)).length === 0);
    const ca = await eventually("the CA", () => Deno.readTextFileSync(`${lab.state}/keys/ca.pem`));
    assert.equal((await get(CLIENT, `https://${server}/healthz`, { ca })).status, 200);
    for (const one of [agent, ...others]) one.destroy();
  },
);

faultTest(
  "an interface that comes late is served, as far as its ports are free",
  ["python3", "curl"],
  async (lab, relay) => {
    const service = await lab.serve(smallFleet(), [], { interfaces: ["lab1", "lab0"] });
    await service.waitForEvent({ level: "error", message: /no interface named "lab1"; did you mean "?lab0/ });
    assert.deepEqual(await health(lab.address), { status: "ok", revision: 1, unserved: ["lab1"], code: 200 });
    assert.equal((await startBoot(relay, lab.address, macOf(1))).profile, "run");

    await lab.ip("link add next1 type veth peer name peer1", "address add 198.51.100.1/24 dev next1");
    const hold = `import socket, sys
s = socket.socket(type=socket.SOCK_DGRAM); s.setsockopt(1, socket.SO_BINDTODEVICE, b"next1"); s.bind(("", 67))
print("holding", flush=True); sys.stdin.read()`;
    const other = lab.spawn(["python3", "-c", hold]);
    await other.waitFor("holding");
    await lab.ip("link set next1 name lab1", "link set lab1 up", "link set peer1 up");
    await service.waitForEvent({ level: "error", message: /^DHCP cannot use UDP port 67 on lab1: another program/ });
    await service.waitForEvent({ message: "interface lab1 works again" });
    const { code, problem, unserved } = await health(lab.address);
    assert.deepEqual([code, unserved, await problemsOf(service)], [503, undefined, [problem]]);
    const { stdout } = await lab.run(["ss", "-Hltun"]);
    for (const port of [69, 80, 443, 4011]) assert.match(stdout, new RegExp(`%lab1:${port} `));

    await other.stop();
    await service.waitForEvent({ message: "DHCP on lab1 works again" });
    assert.equal((await health(lab.address)).code, 200);
  },
);

faultTest("sockets that the system has destroyed are opened again, on their interface", ["ss"], async (lab, relay) => {
  const service = await lab.serve(smallFleet());
  const listening = async () => (await lab.run(["ss", "-Hltun"])).stdout.match(/\S+:\d+ /g).sort();
  const before = await listening();
  // Not every kernel can destroy a socket. `ss` lists those that it did.
  if ((await lab.run(["ss", "-HKltun"])).stdout === "") return;
  for (const name of ["DHCP", "PXE", "TFTP", `HTTP at ${lab.address}`]) {
    await service.waitForEvent({ level: "error", message: new RegExp(`^${name} on lab0: `) });
    await service.waitForEvent({ message: `${name} on lab0 works again` });
  }
  await eventually("every port", async () => (await listening()).join() === before.join());
  assert.equal((await startBoot(relay, lab.address, macOf(1))).profile, "run");
});
