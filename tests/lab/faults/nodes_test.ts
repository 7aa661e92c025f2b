import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { createHash, createPrivateKey } from "node:crypto";
import { cpSync } from "node:fs";
import { MAC } from "../support/mod.ts";
import { get, macOf, seeded } from "./clients.ts";
import {
  CLIENT,
  Cluster,
  DENOKV,
  eventually,
  FAKETIME,
  faultTest,
  health,
  NETWORK,
  profile,
  SEED,
  smallFleet,
  startBoot,
} from "./support.ts";

const SECRET = "correct-horse-battery-staple";

faultTest("two nodes on one denokv", [DENOKV, FAKETIME, "dhclient"], async (lab, relay, t) => {
  const cluster = await Cluster.create(lab);
  const fleet = smallFleet({ tls: { names: ["boot.example.com"] }, vars: { word: { secret: { env: "WORD" } } } });
  fleet.profiles.setup.args.push("word={{ vars.word }}");
  const first = await cluster.serve(lab, fleet, [], { WORD: SECRET });
  const node = await cluster.addNode(2);
  let second = await cluster.serve(node, undefined, [], { WORD: SECRET });
  const servers = [lab.address, node.address];

  await t.step("each continues a boot that the other began, with a certificate from the same CA", async () => {
    const ca = Deno.readTextFileSync(`${lab.state}/keys/ca.pem`);
    for (const [mac, [began, other]] of [[macOf(3), servers], [macOf(4), servers.toReversed()]]) {
      const boot = await startBoot(relay, began, mac);
      assert.match(boot.script, new RegExp(`is=setup .*word=${SECRET}`));
      const moved = (url) => url.replace(`http://${began}`, `https://${other}`);
      assert.ok((await get(CLIENT, moved(boot.kernel), { ca })).body.equals(Deno.readFileSync(`${lab.files}/linux`)));
      assert.equal((await get(CLIENT, moved(boot.done), { ca })).text, "done\n");
      // Whether or not it has synced with the store yet, the first node must not hand out the installer again.
      assert.equal((await get(CLIENT, boot.kernel)).status, 410);
      assert.equal((await startBoot(relay, began, mac)).profile, "run");
    }
  });

  await t.step("ISC dhclient gets a lease that both then know", async () => {
    const computer = await lab.addClient({ mac: macOf(2) });
    const { ip_address: address } = await computer.dhclient();
    for (const server of servers) {
      await eventually("the lease", async () => (await relay.ask(server, "discover", macOf(2))).address === address);
    }
  });

  await t.step("of two machines that request one address from different nodes, one gets it", async () => {
    const random = seeded(SEED);
    const holders = new Map([[(await relay.lease(lab.address, macOf(2))).address, macOf(2)]]);
    const note = (reply, mac) => {
      if (reply?.type !== "ack") return;
      assert.equal(holders.get(reply.address) ?? mac, mac, `${reply.address} was given twice`);
      holders.set(reply.address, mac);
    };
    for (let last = 100; last < 130; last++) {
      const address = `192.0.2.${last}`;
      await Promise.all(servers.map(async (server, side) => {
        const mac = macOf(last * 2 + side, 6);
        note(await relay.ask(server, "request", mac, { address }), mac);
      }));
      assert.ok(holders.has(address));
    }
    // Then more machines than there are addresses, until the pool is full. One address is kept for declared hosts.
    for (let wave = 0; holders.size < 100; wave++) {
      assert.ok(wave < 20, `only ${holders.size} addresses were given`);
      // Most get no answer, so the wait starts short. A slow machine needs it longer.
      const timeoutMs = 500 + 250 * wave;
      await Promise.all(Array.from({ length: 120 }, async (_, n) => {
        const mac = macOf(n, 10);
        for (const server of random() < 0.5 ? servers : servers.toReversed()) {
          if (![...holders.values()].includes(mac)) note(await relay.lease(server, mac, { timeoutMs }), mac);
        }
      }));
    }
  });

  await t.step("an apply is in force on the other node within two seconds", async () => {
    fleet.profiles.run = profile("applied");
    await first.run(["apply", lab.write("next.json", JSON.stringify({ root: lab.files, ...fleet })), "--yes"]);
    await eventually("revision 2", async () => (await health(node.address)).revision === 2, 2000);
    assert.equal((await startBoot(relay, node.address, macOf(1))).profile, "applied");
  });

  await t.step("the store holds no private key and no secret", () => {
    const { dir } = cluster.computer;
    const files = [...Deno.readDirSync(dir)].filter(({ name }) => name.startsWith("store.sqlite"));
    const stored = Buffer.concat(files.map(({ name }) => Deno.readFileSync(`${dir}/${name}`)));
    assert.ok(stored.includes("is=applied") && stored.includes("signing.pem"));
    const urlKey = Buffer.from(Deno.readFileSync(`${lab.state}/keys/url.key`));
    const hidden = [
      Buffer.from(SECRET),
      Buffer.from("PRIVATE KEY"),
      urlKey,
      createHash("sha256").update(urlKey).digest(),
    ];
    for (const role of ["ca", "signing", "server"]) {
      const pem = Deno.readTextFileSync(`${lab.state}/keys/${role}.key`);
      hidden.push(
        Buffer.from(pem.split("\n")[15]),
        Buffer.from(createPrivateKey(pem).export({ format: "jwk" }).d, "base64url"),
      );
    }
    for (const bytes of hidden.map((whole) => whole.subarray(0, 9))) {
      for (const form of [bytes, bytes.toString("hex"), bytes.toString("base64")]) assert.ok(!stored.includes(form));
    }
  });

  await t.step("a node with its own copy of the fleet uses its own files, and its start undoes no apply", async () => {
    const serveOwn = async () => {
      await second.stop();
      second = await cluster.serve(node, { ...fleet, root: "own" }, [], { WORD: SECRET });
    };
    node.write("own/linux", "the second node's kernel");
    lab.write("own/linux", "the first node's kernel");
    await first.run(["apply", lab.write("next.json", JSON.stringify({ root: "own", ...fleet })), "--yes"]);
    await serveOwn();
    assert.equal((await health(node.address)).revision, 3);
    const changed = { root: "own", ...fleet, profiles: { ...fleet.profiles, run: profile("newest") } };
    await first.run(["apply", lab.write("next.json", JSON.stringify(changed)), "--yes"]);
    await serveOwn();
    for (const [server, whose] of [[lab.address, "first"], [node.address, "second"]]) {
      const boot = await startBoot(relay, server, macOf(1));
      assert.deepEqual([boot.profile, (await get(CLIENT, boot.kernel)).text], ["newest", `the ${whose} node's kernel`]);
    }
  });

  await t.step(
    "both say so while their keys or clocks differ, and one that lacks the boot files says that",
    async () => {
      assert.ok(![first, second].some(({ events }) => events.some(({ kind }) => kind === "nodes")));
      await second.stop();
      Deno.writeFileSync(`${node.state}/keys/url.key`, crypto.getRandomValues(new Uint8Array(32)));
      const env = { LD_PRELOAD: FAKETIME, FAKETIME: "+5m", FAKETIME_DONT_FAKE_MONOTONIC: "1" };
      second = await cluster.serve(node, undefined, ["--root", "absent"], env);
      await second.waitForEvent({ level: "error", message: /this node has no folder .*absent.*use --root/ });
      for (const service of [first, second]) {
        await service.waitForEvent({
          kind: "nodes",
          level: "error",
          message: /clock of node .* is over a minute from/,
        });
        await service.waitForEvent({ kind: "nodes", level: "error", message: /other keys \(url\.key\).*copy/ });
      }
      await second.stop();
      cpSync(`${lab.state}/keys`, `${node.state}/keys`, { recursive: true });
      await cluster.serve(node);
      await first.waitForEvent({ kind: "nodes", outcome: "recovered" });
    },
  );

  await t.step("a node that is given a dead node's address answers that node's URLs", async () => {
    const boot = await startBoot(relay, lab.address, macOf(1));
    await first.kill();
    await lab.ip(`address delete ${lab.address}/24 dev ${lab.device}`);
    await node.ip(`address add ${lab.address}/24 dev ${node.device}`);
    await lab.client.ip("neighbour flush all");
    await eventually("the kernel", async () => (await get(CLIENT, boot.kernel)).status === 200);
  });
});

faultTest("firmware whose node is killed after the loader boots from the other", [DENOKV, "nft"], async (lab) => {
  const cluster = await Cluster.create(lab);
  const setup = {
    type: "linux",
    kernel: "linux",
    initrd: ["initrd"],
    args: ["console=ttyS0", "earlyprintk=serial", "is=setup"],
  };
  const hosts = { vm: { mac: MAC, install: "setup" } };
  const first = await cluster.serve(lab, { networks: { lab: NETWORK }, profiles: { setup }, hosts });
  const node = await cluster.addNode(2);
  const second = await cluster.serve(node);
  // The second node receives nothing at first, so that the boot begins on the node that will be killed.
  const deaf = "table ip deaf { chain arriving { type filter hook input priority 0; udp dport 67 drop; }; }";
  await node.run(["nft", deaf]);
  const machine = await lab.boot({ firmware: "bios", plainPxe: true });
  await first.waitForEvent({ kind: "tftp", stage: "loader" }, 120_000);
  await first.kill();
  await node.run(["nft", "delete table ip deaf"]);
  await second.waitForEvent({ kind: "install", outcome: "started" }, 120_000);
  await machine.console.waitFor(/Command line: .*is=setup/, 120_000);
  const [before, after] = [first, second].map(({ events }) => events.find(({ outcome }) => outcome === "ack").address);
  assert.equal(after, before);
});
