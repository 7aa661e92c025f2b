import assert from "node:assert/strict";
import { get } from "./clients.ts";
import { CLIENT, Cluster, DENOKV, faultTest, smallFleet } from "./support.ts";

faultTest(
  "a node whose fleet file is rejected serves the shared revision from its own folder",
  [DENOKV],
  async (lab) => {
    const cluster = await Cluster.create(lab);
    await cluster.serve(lab, { ...smallFleet(), root: "files" });
    const other = await cluster.addNode(3);
    other.write("files/linux", "the other node's kernel");
    const service = await cluster.serve(other, "export default {");
    await service.waitForEvent({ kind: "fleet", outcome: "rejected" });
    assert.equal((await get(CLIENT, `http://${other.address}/static/linux`)).text, "the other node's kernel");
  },
);
