// The server, tested with third-party TFTP clients.
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { setTimeout as delay } from "node:timers/promises";
import { noise } from "../mod/tftp/peer.ts";
import { counted, deno, filter, networkTest, SERVER } from "./tftp_support/network.ts";

const TOOLS = ["tftp", "atftp", "curl", "busybox", "nft"];
const ENGINES = { worker: {}, datagram: { engine: "datagram" }, "single port": { singlePort: true } };

const atftp = (
  name,
  to,
  ...options
) => ["atftp", ...options.flatMap((option) => ["--option", option]), "-g", "-r", name, "-l", to, SERVER];
const curl = (...args) => ["curl", "-sSg", "--noproxy", "*", ...args];
const CLIENTS = {
  "tftp-hpa": (name, to) => ["tftp", "-m", "binary", SERVER, "-c", "get", name, to],
  curl: (name, to) => curl("--tftp-blksize", "1400", "-o", to, `tftp://${SERVER}/${name}`),
  busybox: (name, to) => ["busybox", "tftp", "-b", "1468", "-g", "-r", name, "-l", to, SERVER],
  atftp: (name, to) => atftp(name, to),
  "atftp with a window": (name, to) => atftp(name, to, "blksize 1468", "windowsize 8", "timeout 1"),
};

async function fetches(client, command, name, expected) {
  const to = `${client.dir}/${crypto.randomUUID()}`;
  const { stdout, stderr } = await client.run(command(name, to));
  assert.ok(Buffer.from(expected).equals(Deno.readFileSync(to)), `${command(name, to).join(" ")}: ${stdout}${stderr}`);
}

for (const [engine, options] of Object.entries(ENGINES)) {
  networkTest(`TFTP clients read from the ${engine} engine`, TOOLS, async ({ server, client, dir, startServer }, t) => {
    const files = { empty: noise(0), even: noise(1468 * 512), odd: noise(150_001), wraps: noise(600_000) };
    for (const [name, bytes] of Object.entries(files)) Deno.writeFileSync(`${dir}/${name}`, bytes);
    const service = await startServer(options);

    await t.step("each client gets the right bytes", async () => {
      for (const command of Object.values(CLIENTS)) {
        for (const name of ["empty", "even", "odd"]) await fetches(client, command, name, files[name]);
      }
      assert.equal((await client.run(CLIENTS.curl("absent", "/dev/null"), { check: false })).code, 68);
    });

    await t.step("in netascii, over IPv6, and past block 65535", async () => {
      const text = (name, to) => ["tftp", "-m", "netascii", SERVER, "-c", "get", name, to];
      await fetches(client, text, "odd", files.odd);
      await fetches(client, (name, to) => curl("-o", to, `tftp://[2001:db8::1]/${name}`), "odd", files.odd);
      await fetches(client, (name, to) => atftp(name, to, "blksize 8", "windowsize 32"), "wraps", files.wraps);
    });

    await t.step("at a second address, and by broadcast", async () => {
      await server.ip("address add 192.0.2.2/24 dev lab0");
      for (const host of ["192.0.2.2", "192.0.2.255", "255.255.255.255"]) {
        const { stdout } = await client.run(deno("tests/lab/tftp_support/ask.ts", host));
        assert.equal(stdout.trim(), `${host === "192.0.2.2" ? host : SERVER} OACK blksize=1468`);
      }
    });

    await t.step("over a path too narrow for batches", async () => {
      await server.ip("route add 192.0.2.10 dev lab0 mtu 1000");
      await fetches(client, CLIENTS["atftp with a window"], "odd", files.odd);
      await server.ip("route delete 192.0.2.10");
    });

    await t.step("at 5% loss in each direction", async () => {
      // Drop only DATA and later ACKs: a lost first packet costs these clients five seconds, and atftp quits on a
      // second OACK.
      const lose = "numgen random mod 100 < 5 counter drop";
      await filter(client, "eth0", `meta l4proto udp @th,64,16 3 ${lose}`);
      await filter(server, "lab0", `meta l4proto udp @th,64,16 4 @th,80,16 != 0 ${lose}`);
      await Promise.all(Object.values(CLIENTS).map((command) => fetches(client, command, "odd", files.odd)));
      assert.ok((await counted(client)).packets > 0 && (await counted(server)).packets > 0);
    });
    assert.doesNotMatch(service.output.raw, /"outcome":"failed"/);
  });
}

networkTest("eight atftp clients, one late, share a multicast stream", TOOLS, async (net) => {
  const file = noise(2_000_000);
  Deno.writeFileSync(`${net.dir}/image`, file);
  const clients = [net.client, ...await Promise.all([11, 12, 13, 14, 15, 16, 17].map((n) => net.addClient(n)))];
  const service = await net.startServer({ multicast: { groups: "239.255.0.0/24" } });
  const nft = (script) => net.server.run(["nft", script]);
  // Holding back one ACK stops the stream at that block, so that who is late does not depend on timing.
  const holdAt = (block) =>
    nft(`flush chain ip t in; add rule ip t in meta l4proto udp @th,64,32 ${0x40000 + block} drop`);
  await nft("add table ip t; add chain ip t out { type filter hook output priority 0; }");
  await nft("add rule ip t out meta l4proto udp counter; add chain ip t in { type filter hook input priority 0; }");
  const get = (client) => fetches(client, (name, to) => atftp(name, to, "multicast", "blksize 1428"), "image", file);
  const joined = async (client) => {
    for (let tries = 0; !(await client.run(["ip", "maddress"])).stdout.includes("239.255.0.0"); tries++) {
      assert.ok(tries < 100, "the client never joined the group");
    }
  };
  await holdAt(1);
  const gets = clients.slice(0, 7).map(get);
  await Promise.all(clients.slice(0, 7).map(joined));
  await holdAt(700);
  while ((await counted(net.server)).packets < 700) await delay(20);
  gets.push(get(clients[7]));
  await joined(clients[7]);
  await nft("flush chain ip t in");
  await Promise.all(gets);
  const share = (await counted(net.server)).bytes / file.length;
  assert.ok(share > 1.4 && share < 2, `${share} times the file's size was sent`);
  await service.waitFor(/("outcome":"done","reason":"sent by multicast"[^]*){8}/);
});

networkTest(
  "clients upload, and a killed server leaves nothing behind",
  TOOLS,
  async ({ client, dir, startServer }) => {
    const file = noise(300_001);
    const local = `${client.dir}/local`;
    Deno.writeFileSync(local, file);
    const service = await startServer();
    const uploads = {
      hpa: ["tftp", "-m", "binary", SERVER, "-c", "put", local, "hpa"],
      text: ["tftp", "-m", "netascii", SERVER, "-c", "put", local, "text"],
      curl: curl("-T", local, `tftp://${SERVER}/curl`),
      busybox: ["busybox", "tftp", "-b", "1468", "-p", "-l", local, "-r", "busybox", SERVER],
      atftp: ["atftp", "--option", "windowsize 8", "-p", "-l", local, "-r", "atftp", SERVER],
    };
    for (const [name, command] of Object.entries(uploads)) {
      await client.run(command);
      assert.ok(Buffer.from(file).equals(Deno.readFileSync(`${dir}/${name}`)), name);
    }
    const names = () => [...Deno.readDirSync(dir)].map(({ name }) => name).sort();
    const before = names();
    await using endless = client.spawn(["atftp", "--trace", "-p", "-l", "/dev/zero", "-r", "cut", SERVER]);
    await endless.waitFor("ACK <block: 100>");
    await service.kill();
    await endless.kill();
    assert.deepEqual(names(), before);
  },
);

networkTest("the load generator checks every byte", [], async ({ client, dir, startServer }) => {
  const file = noise(200_000);
  Deno.writeFileSync(`${dir}/right`, file);
  Deno.writeFileSync(`${dir}/wrong`, file.with(150_000, ~file[150_000]));
  await startServer();
  const load = async (name) => {
    const args = ["--host", SERVER, "--name", name, "--file", `${dir}/right`, "--window", "4"];
    return JSON.parse((await client.run(deno("bench/tftp_load.ts", ...args), { check: false })).stdout);
  };
  const { bytes, window, failures } = await load("right");
  assert.deepEqual([bytes, window, failures], [32 * file.length, 4, []]);
  assert.deepEqual((await load("wrong")).failures, Array(32).fill("block 103 holds the wrong bytes"));
});
