import assert from "node:assert/strict";
import { deno, networkTest, SERVER } from "./tftp_support/network.ts";

/** A function that evaluates code in the namespace. `echo(name, port)` there answers with the interface's name. */
async function shell(namespace, stack, prefix = []) {
  const program = stack.use(namespace.spawn([...prefix, ...deno("tests/lab/tftp_support/sockets.ts")]));
  let count = 0;
  const evaluate = async (code) => {
    await program.write(JSON.stringify([`r${++count}`, code]) + "\n");
    return JSON.parse((await program.waitFor(new RegExp(`^r${count}=(.*);$`, "m"), 30_000))[1]);
  };
  await evaluate(`
    var text = (value) => new TextEncoder().encode(value);
    var heard = [];
    var echo = (name, port, more) => {
      const socket = openUdp({ interface: name, port, ...more }, (_, address, from) => {
        heard.push(name + " " + address);
        socket.send(text(name), address, from);
      }, () => {});
    };
    var tell = (address, port, bytes = text("?")) => {
      const socket = openUdp({ interface: "eth0", port: 0 }, () => {}, () => {});
      socket.send(bytes, address, port);
      socket.close();
    };
    var ask = (address, port, waitMs = 5000) => new Promise((resolve) => {
      const end = (answer) => (socket.close(), resolve(answer));
      const family = address.includes(":") ? 6 : 4;
      const socket = openUdp({ interface: "eth0", port: 0, family }, (bytes) => end(String.fromCharCode(...bytes)), end);
      socket.send(text("?"), address, port);
      setTimeout(end, waitMs, "silence");
    });`);
  return evaluate;
}

/** A client on a second bridge of the server, `lab1`. */
async function addOutsider(server, addClient) {
  await server.addBridge("lab1", ["198.51.100.1/24"]);
  const outsider = await addClient(20, "lab1");
  await outsider.ip(
    "address flush dev eth0",
    "address add 198.51.100.20/24 dev eth0",
    "route replace default dev eth0",
  );
  return outsider;
}

networkTest("sockets keep to their interface", ["curl", "setpriv"], async ({ server, client, addClient, stack }, t) => {
  const outsider = await addOutsider(server, addClient);
  const [here, near, far] = await Promise.all([server, client, outsider].map((namespace) => shell(namespace, stack)));

  await t.step("interfaces are the namespace's own, with or without an address", async () => {
    await server.ip("link add bare address 02:00:00:00:00:07 mtu 1420 type bridge");
    await server.ip("address add 192.0.2.2/25 dev lab0 label lab0:1");
    const links = Object.fromEntries((await here("listInterfaces()")).map(({ name, ...rest }) => [name, rest]));
    const index = parseInt((await server.run(["ip", "link", "show", "bare"])).stdout);
    const bare = { index, mac: "02:00:00:00:00:07", mtu: 1420, up: false, loopback: false, ipv4: [], ipv6: [] };
    assert.deepEqual(links.bare, bare);
    assert.deepEqual(links.lab0.ipv4, [{ address: "192.0.2.1", prefix: 24 }, { address: "192.0.2.2", prefix: 25 }]);
    assert.deepEqual(links.lab0.ipv6[0], { address: "2001:db8::1", prefix: 64 });
  });

  await t.step("each interface has the port once, and hears only its own broadcasts", async () => {
    await here(`echo("lab0", 67); echo("lab1", 7)`);
    // The second packet shows that the first has arrived, and the third that lab0's socket has been read since.
    assert.equal(await far(`tell("255.255.255.255", 67); ask("255.255.255.255", 7)`), "lab1");
    assert.equal(await near(`ask("255.255.255.255", 67)`), "lab0");
    assert.deepEqual(await here("heard"), ["lab1 198.51.100.20", "lab0 192.0.2.10"]);
    assert.equal(await here(`echo("lab1", 67)`), null);
    assert.equal(await here(`echo("lab1", 67)`), "AddrInUse");
    assert.deepEqual([await near(`ask("255.255.255.255", 67)`), await far(`ask("255.255.255.255", 67)`)], [
      "lab0",
      "lab1",
    ]);
  });

  await t.step("a TCP listener is deaf to other interfaces", async () => {
    const listen = (more) =>
      here(`TcpListener.open(createServer((c) => c.end("HTTP/1.0 200 OK\\r\\n\\r\\n")),
        { host: "192.0.2.1", port: 80, backlog: 8, ${more} }).then((opened) => void (globalThis.tcp = opened))`);
    await listen("");
    const curl = async (from) =>
      (await from.run(["curl", "--noproxy", "*", "http://192.0.2.1/"], { check: false })).code;
    assert.notEqual(await curl(outsider), 7);
    await here(`tcp.close()`);
    await listen(`interface: "lab0"`);
    assert.equal(await curl(outsider), 7);
    assert.notEqual(await curl(client), 7);
  });

  await t.step("a probe finds the holder of an address among thousands", async () => {
    await here(`var link = new LinkSocket("lab0")`);
    const found = await here(`Promise.all([
      ...Array.from({ length: 3000 }, (_, n) => link.probe("198.18." + (n >> 8) + "." + (n & 255), 1000)),
      link.probe("192.0.2.10", 1000),
    ]).then((macs) => macs.filter(Boolean))`);
    assert.deepEqual(found, ["52:54:00:00:00:10"]);
  });

  await t.step("a ping finds who answers, by a raw socket and by a ping socket", async () => {
    const ping = `{
      const pinger = new Pinger("lab0");
      Promise.all(["192.0.2.10", "192.0.2.99", "198.51.100.20"].map((address) => pinger.probe(address, 500)))
        .finally(() => pinger.close());
    }`;
    assert.deepEqual(await here(ping), [true, false, false]);
    const weak = await shell(server, stack, ["setpriv", "--bounding-set=-net_raw"]);
    assert.equal(await weak(ping), "PermissionDenied");
    await server.run(["sh", "-c", "echo 0 0 >/proc/sys/net/ipv4/ping_group_range"]);
    assert.deepEqual(await weak(ping), [true, false, false]);
  });

  await t.step("a frame reaches a MAC directly, with checksums that the kernel accepts", async () => {
    await near(`var got = new Promise((done) =>
      openUdp({ interface: "eth0", port: 68 }, (bytes, ...from) => done([String.fromCharCode(...bytes), ...from]), done)); 0`);
    const ends = { mac: "52:54:00:00:00:10", from: "192.0.2.1", fromPort: 67, to: "192.0.2.10", toPort: 68 };
    await here(`link.sendUdp(${JSON.stringify(ends)}, text("odd"))`);
    assert.deepEqual(await near("got"), ["odd", "192.0.2.1", 67]);
  });

  await t.step("an IPv6 group is heard", async () => {
    await here(`echo("lab0", 547, { family: 6, groups: ["ff02::1:2"] })`);
    assert.equal(await near(`ask("ff02::1:2", 547)`), "lab0");
  });

  await t.step("sockets outlive the interface going down", async () => {
    await server.ip("link set lab0 down", "link set lab0 up");
    let answer;
    for (let tries = 0; tries < 25 && answer !== "lab0"; tries++) answer = await near(`ask("192.0.2.1", 67, 200)`);
    assert.equal(answer, "lab0");
    assert.equal(await here(`link.probe("192.0.2.10", 2000)`), "52:54:00:00:00:10");
  });

  await t.step("a missing privilege has its own error", async () => {
    const weak = await shell(server, stack, ["setpriv", "--bounding-set=-net_raw,-net_bind_service,-net_admin"]);
    assert.equal(await weak(`echo("lab0", 69)`), "PermissionDenied");
    assert.equal(await weak(`new LinkSocket("lab0")`), "PermissionDenied");
  });
});

for (const singlePort of [false, true]) {
  networkTest(
    `TFTP answers from the address that was asked${singlePort ? ", on a single port" : ""}`,
    [],
    async (net, t) => {
      const { server, client, stack } = net;
      const outsider = await addOutsider(server, net.addClient);
      Deno.writeTextFileSync(`${net.dir}/file`, "x");
      const service = await net.startServer({ singlePort });
      const [here, near, far] = await Promise.all(
        [server, client, outsider].map((namespace) => shell(namespace, stack)),
      );
      const packet = (name) => `text(${JSON.stringify(`\0\x01${name}\0octet\0`)})`;
      /** Sends a request from a new socket. `reply` is then the source and the opcode of that socket's first packet. */
      const request = (address, name) =>
        near(`var { promise: reply, resolve } = Promise.withResolvers();
        var socket = openUdp({ interface: "eth0", port: 0, family: ${address.includes(":") ? 6 : 4} },
          ((done) => (bytes, from) => done([from, bytes[1]]))(resolve), resolve);
        socket.send(${packet(name)}, "${address}", 69)`);
      const [DATA, ERROR] = [3, 5];
      const assertAnswersFrom = async (address) => {
        for (const [name, opcode] of [["file", DATA], ["absent", ERROR]]) {
          await request(address, name);
          assert.deepEqual(await near("reply"), [address, opcode]);
        }
      };

      await t.step("a broadcast is served, but gets no error", async () => {
        await request("192.0.2.255", "absent");
        await service.waitFor('"outcome":"refused"');
        await near(`socket.send(${packet("file")}, "255.255.255.255", 69)`);
        assert.deepEqual(await near("reply"), [SERVER, DATA]);
      });

      await t.step("an address that is added works at once, and so does one on lo", async () => {
        await server.ip("address add 192.0.2.2/24 dev lab0", "address add 203.0.113.1/32 dev lo");
        await server.ip("address add 2001:db8::2/64 dev lab0 nodad", "address add fe80::2/64 dev lab0 nodad");
        for (const address of ["192.0.2.2", "203.0.113.1", "2001:db8::2", "fe80::2"]) await assertAnswersFrom(address);
      });

      await t.step("a removed address and a tentative one do not disturb the others", async () => {
        await server.run(["sh", "-c", "cd /proc/sys/net/ipv6/conf/lab0; echo 1 >accept_dad; echo 1000 >dad_transmits"]);
        await server.ip("address delete 192.0.2.2/24 dev lab0", "address add 2001:db8::3/64 dev lab0");
        assert.match((await server.run(["ip", "address", "show", "tentative"])).stdout, /2001:db8::3/);
        for (const address of [SERVER, "2001:db8::1"]) await assertAnswersFrom(address);
      });

      await t.step("a request on another interface is not received", async () => {
        await here(`echo("lab1", 7)`);
        const sends = [SERVER, "255.255.255.255"].map((address) => `tell("${address}", 69, text("\\0\\x09far"));`);
        assert.equal(await far(`${sends.join("")} ask("198.51.100.1", 7)`), "lab1");
        await near(`tell("${SERVER}", 69, text("\\0\\x09near"))`);
        await service.waitFor(/"malformed".*"192\.0\.2\.10"/);
        assert.doesNotMatch(service.output.raw, /198\.51\.100\.20/);
      });

      await t.step("a port that another program has is refused, even on an interface with no address", async () => {
        await server.ip("link add bare type bridge");
        await here(`void Deno.listenDatagram({ transport: "udp", hostname: "0.0.0.0", port: 70, reuseAddress: true })`);
        assert.equal(await here(`new UdpResponder({ interface: "bare", port: 70 })`), "AddrInUse");
      });
    },
  );
}
