import assert from "node:assert/strict";
import { labTest, MAC } from "./support/mod.ts";
import { Service, TOP } from "./support/service.ts";

const FLEET = `import { word } from "./word.ts";
export default { profiles: { p: { type: "script", template: "p.ipxe" } }, hosts: { n1: { mac: "${MAC}", profile: "p", vars: { word } } } };`;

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
    assert.equal(await service.stop(), 0);
    await lab.serve();
    assert.equal(await echoed(), "three!", "without a fleet file the stored revision is served");
  },
);

labTest("with --no-watch only SIGHUP reloads", ["curl"], async (lab) => {
  const echoed = prepare(lab);
  const service = await lab.serve(FLEET, ["--no-watch"]);
  lab.write("word.ts", 'export const word = "two";');
  await assert.rejects(service.waitForEvent({ revision: 2 }, 1500));
  assert.deepEqual([await outcomeOf(service, () => service.signal("SIGHUP")), await echoed()], ["applied", "two"]);
  assert.equal(await outcomeOf(service, () => service.signal("SIGHUP")), "unchanged");
});

labTest("a SIGHUP during the start reloads, and does not end the service", async (lab) => {
  const fleet = lab.writeFleet(`console.error("being read");
await new Promise((resolve) => setTimeout(resolve, 2000));
export default {};`);
  const program = lab.spawn([`${TOP}/scripts/run`, "serve", fleet, "--state", lab.state, "--interface", "lab0"]);
  const service = new Service(lab.namespace, program, {});
  await program.waitFor("being read");
  service.signal("SIGHUP");
  await service.waitForEvent({ kind: "fleet", outcome: "unchanged" });
  assert.equal(await service.stop(), 0);
});
