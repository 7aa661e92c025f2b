import assert from "node:assert/strict";
import { Cluster, DENOKV, eventually } from "./faults/support.ts";
import { labTest, MAC } from "./support/mod.ts";
import { Service, TOP } from "./support/service.ts";

const FLEET = `import { word } from "./word.ts";
export default { profiles: { p: { type: "script", template: "p.ipxe", erasesDisk: false } }, hosts: { n1: { mac: "${MAC}", profile: "p", vars: { word } } } };`;

function prepare(lab) {
  lab.write("word.ts", 'export const word = "one";');
  lab.write("p.ipxe", "#!ipxe\necho {{ vars.word }}\n");
  return async () => /echo (.*)/.exec((await lab.run(["curl", "-fsS", `http://192.0.2.1/boot/${MAC}`])).stdout)[1];
}

async function outcomeOf(service, change) {
  const from = service.events.length;
  change();
  return (await service.waitForEvent({ kind: "fleet", outcome: /applied|rejected|unchanged/ }, 30_000, from)).outcome;
}

labTest(
  "a change to an import or a template is taken up, and a bad one leaves the old fleet running",
  ["curl"],
  async (lab) => {
    const echoed = prepare(lab);
    const service = await lab.serve(FLEET);
    const changes = [
      ["word.ts", 'export const word = "two";', "applied", "two"],
      ["p.ipxe", "#!ipxe\necho {{ vars.wrod }}\n", "rejected", "two"],
      ["word.ts", "export const = ;", "rejected", "two"],
      ["word.ts", 'export const word = "three";', "rejected", "two"],
      ["p.ipxe", "#!ipxe\necho {{ vars.word }}!\n", "applied", "three!"],
    ];
    for (const [name, text, ...expected] of changes) {
      assert.deepEqual([
        await outcomeOf(service, () => lab.write(name, text)),
        await echoed(),
      ], expected);
    }
    await service.waitForEvent({ level: "error", message: /undefined variable: vars.wrod.*did you mean "word"/ });
    assert.deepEqual(
      (await service.json("audit")).map(({ actor, detail }) => `${actor}: ${detail}`),
      ["start", "a file changed", "a file changed"].map((why, at) =>
        `serve: revision ${at + 1}, from its fleet file; ${why}`
      ),
    );
    assert.equal(await service.stop(), 0);
    await lab.serve();
    assert.equal(await echoed(), "three!", "without a fleet file the stored revision is served");
  },
);

labTest("with --no-watch only SIGHUP reloads", ["curl"], async (lab) => {
  const echoed = prepare(lab);
  const service = await lab.serve(FLEET, ["--no-watch"]);
  const quiet = ["--no-dhcp", "--no-tftp", "--no-http", "--no-https"];
  const watcher = await lab.serve(FLEET, quiet, { state: `${lab.dir}/watcher` });
  lab.write("word.ts", 'export const word = "two";');
  // A service that does watch the same files shows when a watcher would have reloaded.
  await watcher.waitForEvent({ outcome: "applied", revision: 2 });
  assert.deepEqual([await outcomeOf(service, () => service.signal("SIGHUP")), await echoed()], ["applied", "two"]);
  assert.equal(await outcomeOf(service, () => service.signal("SIGHUP")), "unchanged");
  assert.deepEqual((await service.json("history")).map(({ note }) => note), ["SIGHUP", "start"]);
});

labTest("a SIGHUP during the start reloads, and does not end the service", async (lab) => {
  const fleet = lab.writeFleet(`
while (!await Deno.stat("${lab.dir}/signalled").catch(() => false)) await new Promise((done) => setTimeout(done, 20));
export default {};`);
  const program = lab.spawn([`${TOP}/scripts/run`, "serve", fleet, "--state", lab.state, "--interface", "lab0"]);
  const service = new Service(lab.namespace, program, {});
  await eventually("the state folder to be opened", () => Deno.readDirSync(lab.state).next().value);
  service.signal("SIGHUP");
  lab.write("signalled", "");
  await service.waitForEvent({ kind: "fleet", outcome: "unchanged" });
  assert.equal(await service.stop(), 0);
});

labTest("with a shared store, a user named serve is not taken for the node's fleet file", [DENOKV], async (lab) => {
  const { url, env } = await Cluster.create(lab);
  const apply = async (user, word) => {
    const args = ["apply", lab.writeFleet({ vars: { word } }), "--kv", url, "--state", lab.state, "--json"];
    return JSON.parse((await lab.bootloom(args, { env: { ...env, SUDO_USER: user } })).stdout).revision;
  };
  // A folder that holds no state is not used for a shared store, so let a service fill it.
  await (await lab.serve(undefined, ["--kv", url], { env })).stop();
  assert.deepEqual([await apply("serve", "one"), await apply("other", "two"), await apply("serve", "one")], [1, 2, 3]);
});
