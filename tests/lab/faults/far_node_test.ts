import assert from "node:assert/strict";
import { once } from "node:events";
import { connect, createServer } from "node:net";
import { get, macOf } from "./clients.ts";
import { CLIENT, Cluster, DENOKV, eventually, faultTest, health, smallFleet, startBoot } from "./support.ts";

/** Only a commit names both the clock and a record. */
const isCommit = (data) => data.includes("clock") && (data.includes("lease") || data.includes("install"));

/** A way to the store on which each commit is held until `beforeCommit` has finished. */
async function slowLink(link) {
  const sockets = new Set();
  const server = createServer((node) => {
    const store = connect(4512, "192.0.2.5");
    let sent = Promise.resolve();
    node.on("data", (data) => {
      sent = sent.then(() => isCommit(data) && link.beforeCommit?.()).then(() => store.write(data));
    });
    store.pipe(node);
    for (const socket of [node, store]) sockets.add(socket.on("error", () => {}));
  }).listen(4513, CLIENT);
  await once(server, "listening");
  return {
    [Symbol.dispose]() {
      for (const socket of sockets) socket.destroy();
      server.close();
    },
  };
}

faultTest("a node that is far from the store", [DENOKV], async (lab, relay, t) => {
  const cluster = await Cluster.create(lab);
  await cluster.serve(lab, smallFleet());
  const link = {};
  using _link = await slowLink(link);
  const node = await cluster.addNode(2);
  const far = await node.serve(undefined, ["--kv", `http://${CLIENT}:4513`], { env: cluster.env });

  await t.step("leases and installs, though the near node commits during each of its round trips", async () => {
    let overtaken = 0;
    link.beforeCommit = () => overtaken < 60 && relay.lease(lab.address, macOf(overtaken++, 6));
    const boot = await startBoot(relay, node.address, macOf(3));
    assert.deepEqual([(await get(CLIENT, boot.kernel)).status, (await get(CLIENT, boot.done)).text], [200, "done\n"]);
    assert.ok(overtaken >= 3 && overtaken < 20, `${overtaken} commits were sent`);
    assert.equal((await health(node.address)).code, 200);
  });

  await t.step("is unhealthy while the near node keeps changing the record that it wants to change", async () => {
    link.beforeCommit = () => relay.lease(lab.address, macOf(1));
    const lease = relay.lease(node.address, macOf(1), { timeoutMs: 60_000 });
    await eventually("health 503", async () => /changes wait over/.test((await health(node.address)).problem));
    await far.waitForEvent({ kind: "store", outcome: "failed", message: /changes wait over/ });
    link.beforeCommit = undefined;
    await lease;
    await far.waitForEvent({ kind: "store", outcome: "recovered" });
    assert.equal((await health(node.address)).code, 200);
  });
});
