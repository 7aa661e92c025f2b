// A fleet file that is half written, wrong or slow, under the real service.
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { Service, TOP } from "../support/service.ts";
import { get, macOf } from "./clients.ts";
import { CLIENT, Cluster, DENOKV, eventually, faultTest, health, smallFleet, startBoot } from "./support.ts";

const HEADER = "name,mac,ip,profile\n";
const rows = (count) =>
  Array.from({ length: count }, (_, n) => `n${n + 1},${macOf(n + 1)},192.0.2.${100 + n},run\n`).join("");
const WIPE = { type: "linux", kernel: "linux", preseed: { disk: "sda", root: { sshKeys: ["ssh-ed25519 AAAA x"] } } };

function csvFleet(lab, count, more = {}) {
  lab.write("files/linux", "kernel");
  lab.write("hosts.csv", HEADER + rows(count));
  const { networks, profiles } = smallFleet();
  const fleet = JSON.stringify({ networks, profiles: { ...profiles, wipe: WIPE }, ...more });
  return `import { readCsv } from "bootloom";\nexport default { ...${fleet}, hosts: readCsv("hosts.csv") };\n`;
}

/** The status, and the states that the metrics give the fleet file. */
async function statusOf(lab) {
  const { url, token } = JSON.parse(Deno.readTextFileSync(`${lab.state}/admin.json`));
  const ask = async (path) =>
    (await lab.run(["curl", "-fsS", "-H", `Authorization: Bearer ${token}`, url + path])).stdout;
  const gauges = (await ask("/metrics")).matchAll(/^bootloom_fleet_file\{state="(\w+)"\} 1$/gm);
  return { ...JSON.parse(await ask("/api/v1/status")), gauge: [...gauges].map(([, state]) => state).join() };
}

async function eventAfter(service, change, outcome) {
  const from = service.events.length;
  await change();
  return await service.waitForEvent({ kind: "fleet", outcome }, 30_000, from);
}

/** Does not wait for `ready`. */
function begin(lab, fleet) {
  const program = lab.spawn([`${TOP}/scripts/run`, "serve", fleet, "--state", lab.state, "--interface", "lab0"]);
  return new Service(lab.namespace, program, { state: lab.state });
}

faultTest("a host list that is cut short", ["curl"], async (lab, relay, t) => {
  let service = await lab.serve(csvFleet(lab, 20, { unknownHosts: { profile: "wipe" } }));
  const isUnharmed = async () => {
    const { profile, address } = await startBoot(relay, lab.address, macOf(5));
    assert.deepEqual([profile, address], ["run", "192.0.2.104"]);
  };

  await t.step("is not read while its writer has it open", async () => {
    using file = Deno.openSync(`${lab.dir}/hosts.csv`, { write: true, truncate: true });
    const { message } = await eventAfter(service, () => file.writeSync(Buffer.from(HEADER)), /./);
    assert.match(message, /written to \S+hosts.csv and not closed it/);
    assert.equal((await statusOf(lab)).gauge, "waiting");
    await isUnharmed();
    file.writeSync(Buffer.from(rows(21)));
  });
  await service.waitForEvent({ outcome: "applied", message: /revision 2 .* 21 hosts/ });

  await t.step("is held once it is closed, on SIGHUP, and at the next start", async () => {
    const { level, message } = await eventAfter(service, () => lab.write("hosts.csv", HEADER + rows(2)), "held");
    assert.match(message, /install on .*was n5.*drop 19 of 21 hosts.*revision 2 stays.*bootloom apply \S+fleet.ts$/);
    await eventAfter(service, () => service.signal("SIGHUP"), "held");
    await service.stop();
    service = begin(lab, `${lab.dir}/fleet.ts`);
    assert.equal((await service.waitForEvent("ready")).revision, 2);
    const { problems, fleetFile: { state, held }, gauge } = await statusOf(lab);
    assert.deepEqual([level, problems, state, gauge], ["error", [message], "held", "held"]);
    assert.deepEqual([held.installCount, held.droppedCount, held.dropped[0]], [19, 19, "n3"]);
    await isUnharmed();
  });

  await t.step("is accepted by apply, with consent", async () => {
    const apply = (...more) => service.run(["apply", `${lab.dir}/fleet.ts`, ...more], { check: false });
    assert.match((await apply()).stderr, /agree with --yes/);
    await eventAfter(service, () => apply("--yes"), "recovered");
    const { problems, gauge, revision } = await statusOf(lab);
    assert.deepEqual([problems, gauge, revision], [[], "loaded", 3]);
    await service.waitForEvent({ outcome: "apply", message: /installs agreed to: .*; dropped 19 of 21 hosts/ });
  });
});

faultTest("on a shared store, a held file that is accepted counts as applied", [DENOKV, "script"], async (lab) => {
  const cluster = await Cluster.create(lab);
  const service = await cluster.serve(lab, csvFleet(lab, 8));
  await eventAfter(service, () => lab.write("hosts.csv", HEADER + rows(4)), "held");
  const apply = `${TOP}/scripts/run apply ${service.fleet} --state ${lab.state}`;
  const answer = (word) => lab.run(["sh", "-c", `echo ${word} | script -qec '${apply}' /dev/null`], { check: false });
  assert.match((await answer("n")).stdout, /Remove 4 hosts\?[^]*nothing was changed/);
  await eventAfter(service, () => answer("y"), "recovered");
  const { message } = await eventAfter(service, () => lab.write("hosts.csv", HEADER + rows(8)), /applied|unchanged/);
  assert.equal(message, "revision 3 is in force, with 8 hosts");
});

faultTest("a start with a bad fleet file", ["curl"], async (lab, relay, t) => {
  lab.write("files/linux", "kernel");
  const good = (word) => `export default ${JSON.stringify(smallFleet({ vars: { word } }))};`;
  const fleet = lab.writeFleet("export default {");

  await t.step("fails when no revision is stored", async () => {
    const { code, stderr } = await lab.bootloom(["serve", fleet, "--state", lab.state, "-i", "lab0"], { check: false });
    assert.deepEqual([code, /fleet.ts:1: error/.test(stderr)], [1, true]);
  });
  await (await lab.serve(good("one"))).stop();

  await t.step("serves the stored revision, and reports the fault until it is mended", async () => {
    const service = await lab.serve("export default {");
    await service.waitForEvent({ outcome: "rejected", level: "error", message: /revision 1 stays in force/ });
    assert.equal((await relay.lease(lab.address, macOf(1))).address, "192.0.2.11");
    assert.equal((await health(lab.address)).code, 200);
    const { problems, fleetFile, gauge } = await statusOf(lab);
    assert.match(problems.join(), /fleet.ts:1: /);
    assert.deepEqual([gauge, fleetFile.faults.length], ["rejected", 1]);
    assert.match((await eventAfter(service, () => Deno.removeSync(fleet), "rejected")).message, /no such file/);
    await eventAfter(service, () => lab.writeFleet(good("two")), "recovered");
    assert.deepEqual((await statusOf(lab)).problems, []);
    await service.stop();
  });

  await t.step("serves it while the file is slow, and is ready with the file's revision", async () => {
    const gate = `${lab.dir}/gate`;
    lab.writeFleet(
      `while (!await Deno.stat("${gate}").catch(() => false)) await new Promise((go) => setTimeout(go, 20));
${good("three")}`,
    );
    const service = begin(lab, fleet);
    await eventually("an answer", async () => (await get(CLIENT, `http://${lab.address}/healthz`)).status === 200);
    assert.equal((await relay.lease(lab.address, macOf(1))).address, "192.0.2.11");
    lab.write("gate", "");
    assert.equal((await service.waitForEvent("ready")).revision, 3);
  });
});
