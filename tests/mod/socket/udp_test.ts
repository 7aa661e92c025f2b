import assert from "node:assert/strict";
import { once } from "node:events";
import { connect, createServer } from "node:net";
import { listInterfaces, openUdp, TcpListener, UdpResponder } from "../../../mod/socket/mod.ts";

const ignore = () => {};
const loopback = { interface: "lo", port: 0 };

Deno.test("the loopback interface is listed with its address", () => {
  const lo = listInterfaces().find((link) => link.name === "lo");
  assert.deepEqual([lo.index, lo.up, lo.loopback, lo.ipv4[0]], [1, true, true, { address: "127.0.0.1", prefix: 8 }]);
  assert.ok(lo.mtu >= 1500);
});

Deno.test("a burst arrives whole and in order, past a handler that throws, and its bytes can be kept", async () => {
  const kept = [];
  const errors = [];
  const all = Promise.withResolvers();
  const server = openUdp(loopback, (bytes, address, port) => {
    if (kept.push([bytes, address, port]) === 200) all.resolve();
    if (bytes[0] % 50 === 0) throw new Error("faulty handler");
  }, (error) => errors.push(error.message));
  const client = openUdp(loopback, ignore, all.reject);
  for (let i = 0; i < 200; i++) client.send(Uint8Array.of(i), "127.0.0.1", server.port);
  await all.promise;
  server.close();
  client.close();
  assert.deepEqual(kept, Array.from({ length: 200 }, (_, i) => [Uint8Array.of(i), "127.0.0.1", client.port]));
  assert.deepEqual(errors, Array(4).fill("faulty handler"));
});

Deno.test("a port held by a program with SO_REUSEADDR, or by ourselves, is in use", () => {
  const other = Deno.listenDatagram({ transport: "udp", hostname: "127.0.0.1", port: 0, reuseAddress: true });
  const { port } = other.addr;
  assert.throws(() => openUdp({ ...loopback, port }, ignore, ignore), Deno.errors.AddrInUse);
  other.close();
  const first = openUdp({ ...loopback, port }, ignore, ignore);
  assert.throws(() => openUdp({ ...loopback, port }, ignore, ignore), Deno.errors.AddrInUse);
  first.close();
});

Deno.test("an unknown or empty interface name is refused", () => {
  for (const name of ["nonesuch0", "", "lo\0x"]) {
    assert.throws(() => openUdp({ interface: name, port: 0 }, ignore, ignore), Deno.errors.NotFound);
  }
});

Deno.test("a failed send is reported, not thrown", () => {
  const errors = [];
  const socket = openUdp(loopback, ignore, (error) => errors.push(error.message));
  socket.send(new Uint8Array(1), "nonsense", socket.port);
  socket.send(new Uint8Array(70_000), "127.0.0.1", socket.port);
  socket.close();
  assert.match(errors[0], /not an IP address/);
  assert.match(errors[1], /Message too (long|large)/);
});

Deno.test("a responder answers from the address that was asked", async () => {
  const reply = Promise.withResolvers();
  const server = new UdpResponder(loopback, (bytes, from) => server.send(bytes, from), reply.reject);
  const client = openUdp(loopback, (...packet) => reply.resolve(packet), reply.reject);
  client.send(Uint8Array.of(7), "127.0.0.9", server.port);
  assert.deepEqual(await reply.promise, [Uint8Array.of(7), "127.0.0.9", server.port]);
  server.close();
  client.close();
});

Deno.test("a responder gives each packet of a burst its own destination, past a handler that throws", async () => {
  const [arrivals, errors, all] = [[], [], Promise.withResolvers()];
  const server = new UdpResponder(loopback, (bytes, { localAddress, broadcast }) => {
    if (arrivals.push([bytes, localAddress, broadcast]) === 200) all.resolve();
    if (bytes[0] % 50 === 0) throw new Error("faulty handler");
  }, (error) => errors.push(error.message));
  const client = openUdp(loopback, ignore, all.reject);
  const sent = Array.from({ length: 200 }, (_, i) => [Uint8Array.of(i), `127.0.0.${i % 7 ? i : 1}`, i % 7 === 0]);
  for (const [bytes, to, broadcast] of sent) client.send(bytes, broadcast ? "127.255.255.255" : to, server.port);
  await all.promise;
  server.close();
  client.close();
  assert.deepEqual(arrivals, sent);
  assert.deepEqual(errors, Array(4).fill("faulty handler"));
});

Deno.test("a responder has its port to itself on every address, and frees it on closing", () => {
  const server = new UdpResponder(loopback, ignore, ignore);
  const { port } = server;
  const listen = () => Deno.listenDatagram({ transport: "udp", hostname: "127.0.0.9", port, reuseAddress: true });
  assert.throws(listen, Deno.errors.AddrInUse);
  server.close();
  const other = listen();
  assert.throws(() => new UdpResponder({ ...loopback, port }, ignore, ignore), Deno.errors.AddrInUse);
  other.close();
});

Deno.test("a TCP listener is found by its address, and still accepts on its interface", async () => {
  const server = createServer((socket) => socket.end("hello"));
  const options = { host: "127.0.0.1", port: 0, backlog: 1 };
  await assert.rejects(TcpListener.open(createServer(), { ...options, interface: "absent0" }), Deno.errors.NotFound);
  const listener = await TcpListener.open(server, { ...options, interface: "lo" });
  assert.equal(String(await connect(server.address().port, "127.0.0.1").toArray()), "hello");
  assert.equal(await listener.check(), undefined);
  listener.close();
  await once(server, "close");
});
