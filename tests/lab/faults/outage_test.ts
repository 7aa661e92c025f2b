import assert from "node:assert/strict";
import { get, macOf } from "./clients.ts";
import { CLIENT, Cluster, DENOKV, eventually, faultTest, health, install, profile } from "./support.ts";
import { replyIfAny, smallFleet, startBoot } from "./support.ts";

faultTest("a node without its shared store", [DENOKV, "nft"], async (lab, relay, t) => {
  const cluster = await Cluster.create(lab);
  const fleet = smallFleet();
  const first = await cluster.serve(lab, fleet);
  const node = await cluster.addNode(2);
  let service = await cluster.serve(node);
  const stranger = macOf(1, 6);
  const leased = (await relay.lease(node.address, macOf(2))).address;
  const strangers = (await relay.lease(node.address, stranger)).address;
  await install(relay, node.address, macOf(3));
  const begun = await startBoot(relay, node.address, macOf(4));
  const healthIs = (server, code) => eventually(`health ${code}`, async () => (await health(server)).code === code);

  /** Replaces the store, and waits until both nodes have noticed. Until then each still reports itself healthy. */
  const loseStore = async (file) => {
    // A lasting fault is reported only once, so the end of the last one must be in the log first.
    const hasRecovered = ({ events }) => events.findLast(({ kind }) => kind === "store")?.outcome !== "failed";
    await eventually("both nodes to report recovery", () => [first, service].every(hasRecovered));
    await cluster.store.kill();
    const marks = [first, service].map((one) => [one, one.events.length]);
    await cluster.startStore(file);
    for (const [one, from] of marks) {
      await one.waitForEvent({ kind: "store", message: /has lost its contents.*restore a backup/ }, 60_000, from);
    }
  };

  const bootsOnlyWhatIsSafe = async (server, problem) => {
    await healthIs(server, 503);
    assert.match((await health(server)).problem, problem);
    for (const [n, address] of [[1, "192.0.2.11"], [2, leased], [3, "192.0.2.13"]]) {
      const boot = await startBoot(relay, server, macOf(n));
      assert.deepEqual([boot.address, boot.profile, (await get(CLIENT, boot.kernel)).status], [address, "run", 200]);
    }
    assert.equal((await startBoot(relay, server, macOf(4))).file, "");
    for (const [type, n, address] of [["discover", 2], ["request", 3, "192.0.2.150"], ["request", 1, strangers]]) {
      const reply = await replyIfAny(service, relay, server, type, macOf(n, 6), { address });
      assert.ok(reply === undefined || reply.type === "nak");
    }
  };

  const reconnect = await cluster.cutOff(node);
  await t.step("boots known hosts, and neither leases nor installs", async () => {
    await bootsOnlyWhatIsSafe(node.address, /cannot use the shared store http:\/\/192\.0\.2\.5:4512/);
    const refused = await Promise.all([get(CLIENT, begun.kernel), get(CLIENT, begun.done)]);
    assert.deepEqual(refused.map(({ status }) => status), [503, 503]);
  });

  await t.step("can rely on a host's lease, as the other node does not let it end early", async () => {
    await relay.send(lab.address, "release", macOf(2), { ciaddr: leased });
    assert.equal((await relay.ask(lab.address, "request", macOf(4, 6), { address: leased })).type, "nak");
  });

  await t.step("does the same after it is killed and started again", async () => {
    await service.kill();
    service = await cluster.serve(node);
    await bootsOnlyWhatIsSafe(node.address, /cannot use the shared store/);
  });

  await t.step("recovers by itself, with all that happened meanwhile", async () => {
    const taken = await relay.lease(lab.address, macOf(5, 6));
    await install(relay, lab.address, macOf(4));
    lab.writeFleet({ ...fleet, vars: { changed: true } });
    await eventually("revision 2", async () => (await health(lab.address)).revision === 2);
    await reconnect();
    await service.waitForEvent({ kind: "store", outcome: "recovered" });
    assert.deepEqual(await health(node.address), { code: 200, status: "ok", revision: 2 });
    assert.equal((await startBoot(relay, node.address, macOf(4))).profile, "run");
    assert.equal((await relay.lease(node.address, macOf(5, 6))).address, taken.address);
    assert.ok(await relay.lease(node.address, macOf(6, 6)));
  });

  await t.step("takes a store that comes back empty for an outage, so nothing is installed twice", async () => {
    await loseStore("empty.sqlite");
    assert.equal((await health(node.address)).code, 503);
    for (const n of [3, 4]) assert.equal((await startBoot(relay, node.address, macOf(n))).profile, "run");
    assert.equal(await replyIfAny(service, relay, node.address, "discover", macOf(7, 6)), undefined);
  });

  await t.step("loses nothing when the store is killed and its database comes back", async () => {
    await cluster.store.kill();
    await cluster.startStore();
    for (const server of [lab.address, node.address]) {
      await healthIs(server, 200);
      assert.equal((await relay.lease(server, stranger)).address, strangers);
    }
  });

  await t.step("takes up a store that was restored from a backup, once it is told to", async () => {
    await service.run(["backup", `${node.dir}/backup.gz`]);
    await loseStore("restored.sqlite");
    await node.bootloom(["restore", "backup.gz", "--kv", cluster.url, "--state", "restored"], { env: cluster.env });
    for (const { state } of [lab, node]) Deno.removeSync(`${state}/shared-store`);
    for (const server of [lab.address, node.address]) {
      await healthIs(server, 200);
      assert.equal((await startBoot(relay, server, macOf(4))).profile, "run");
      assert.equal((await relay.lease(server, stranger)).address, strangers);
    }
  });

  await t.step("or an empty one, with revisions that start again", async () => {
    await loseStore("empty.sqlite");
    await healthIs(node.address, 503);
    await service.stop();
    Deno.removeSync(`${node.state}/shared-store`);
    await cluster.serve(node, { ...fleet, profiles: { ...fleet.profiles, run: profile("afresh") } });
    assert.equal((await health(lab.address)).code, 503);
    Deno.removeSync(`${lab.state}/shared-store`);
    await eventually("revision 1", async () => (await health(lab.address)).revision === 1);
    assert.equal((await startBoot(relay, lab.address, macOf(1))).profile, "afresh");
  });
});
