// Work that takes long, or never ends, must not hold up DHCP. These tests measure no time: the other work is still
// unfinished when they see the answer.
import assert from "node:assert/strict";
import { inspect } from "../../../boot/media/thread.ts";
import { fileContent } from "../../../mod/content/mod.ts";
import { StallingFolder } from "../../../mod/lab/mod.ts";
import { makeIso } from "../../support/iso.ts";
import { get, macOf, seededBytes, TftpTransfer } from "./clients.ts";
import { CLIENT, eventually, faultTest, health, profile, smallFleet, startBoot } from "./support.ts";

faultTest(
  "a stalled file system holds up only the requests for its files",
  ["/dev/fuse", "xorriso"],
  async (lab, relay) => {
    const kernel = seededBytes(1, 700_000);
    lab.write("nfs/files/linux", kernel);
    lab.write("nfs/token", "hunter22");
    lab.write("nfs/files/page", "{{ host.name }}");
    lab.write("tree/casper/vmlinuz", "kernel in the ISO");
    lab.write("tree/casper/initrd", "initrd");
    await makeIso("xorriso", `${lab.dir}/tree`, `${lab.dir}/nfs/files/live.iso`);
    const fleet = smallFleet({ vars: { token: { secret: { file: "token" } } }, render: { token: "{{ vars.token }}" } });
    fleet.profiles.run.args.push("render={{ urls.render }}");
    fleet.profiles.live = { ...profile("live"), kernel: undefined, iso: "live.iso" };
    fleet.hosts.n2.profile = "live";
    lab.write("nfs/fleet.json", JSON.stringify(fleet));
    await using folder = await StallingFolder.mount(`${lab.dir}/nfs`, `${lab.dir}/mounted`);
    const service = await lab.serve(undefined, [`${folder.path}/fleet.json`]);
    const callsAtStart = folder.calls.length;
    const server = lab.address;
    const [installing, running, live] = await Promise.all([3, 1, 2].map((n) => startBoot(relay, server, macOf(n))));
    assert.equal((await get(CLIENT, installing.kernel)).status, 200);
    const secretUrl = `${/render=(\S+)/.exec(running.script)[1]}/token`;

    await folder.stall();
    let ended = 0;
    // More requests than Deno has threads for file calls. The store needs one of those too.
    const urls = [
      secretUrl,
      live.kernel,
      `http://${server}/render/${macOf(1)}/page`,
      ...Array(60).fill(running.kernel),
    ];
    const replies = urls.map((url) => get(CLIENT, url).finally(() => ended++));
    await using _ = { [Symbol.asyncDispose]: () => folder.resume().catch(() => {}) };
    using tftp = new TftpTransfer(CLIENT, server, { blockSize: 1024, timeoutMs: 60_000 });
    const byTftp = tftp.begin("linux").then(() => tftp.read()).finally(() => ended++);

    // If an assertion fails first, its error is the one to see.
    Promise.allSettled([...replies, byTftp]);
    await service.waitForEvent({ outcome: "failed", message: /file system that holds .*mounted.* does not answer/ });
    assert.equal((await startBoot(relay, server, macOf(4))).profile, "setup");
    assert.ok(await relay.lease(server, macOf(77)), "an undeclared machine got no lease");
    assert.equal((await get(CLIENT, installing.done)).text, "done\n");
    assert.equal((await health(server)).revision, 1);
    assert.equal((await service.json("hosts", "n3"))[0].install.state, "finished");
    assert.equal(ended, 0);

    await folder.resume();
    const [secret, fromIso, page, ...kernels] = await Promise.all(replies);
    assert.deepEqual([secret.text, fromIso.text, page.text], ["hunter22", "kernel in the ISO", "n1"]);
    const bodies = [...kernels.map(({ body }) => body), await byTftp];
    assert.deepEqual(
      bodies.map((body) => body.equals(kernel) || body.subarray(0, 99).toString()),
      Array(61).fill(true),
    );
    await service.waitForEvent({ outcome: "recovered", message: /file system/ });

    fleet.hosts.n9 = { mac: macOf(9), profile: "live" };
    lab.write("nfs/fleet.json", JSON.stringify(fleet));
    await eventually("the reload", async () => (await health(server)).revision === 2);
    const calls = folder.calls.slice(callsAtStart);
    assert.ok(calls.some(({ call }) => call.startsWith("flush")));
    assert.deepEqual(calls.filter(({ thread }) => thread === service.pid), [], "the main thread made these calls");

    await folder.stall();
    get(CLIENT, running.kernel).catch(() => {});
    await eventually("a stalled call", () => folder.calls.length > callsAtStart + calls.length);
    service.signal("SIGTERM");
    await service.waitForEvent({ kind: "service", outcome: "stopping" });
    await folder.resume();
    assert.equal(await service.exited, 0);
  },
);

faultTest("a stalled ISO does not hold up one on another file system", ["/dev/fuse", "xorriso"], async (lab) => {
  lab.write("tree/file", "text");
  lab.write("nfs/other", "");
  await makeIso("xorriso", `${lab.dir}/tree`, `${lab.dir}/nfs/a.iso`);
  await using folder = await StallingFolder.mount(`${lab.dir}/nfs`, `${lab.dir}/mounted`);
  const [far, near] = await Promise.all(
    [`${folder.path}/a.iso`, `${lab.dir}/nfs/a.iso`].map(async (path) => fileContent(path, await Deno.stat(path))),
  );
  await folder.stall();
  const stalled = inspect("find", far, "file");
  // A failure must end too, and that needs the folder.
  const timer = setTimeout(() => folder.resume(), 20_000);
  assert.equal(
    await Promise.race([stalled.then(() => "far"), inspect("find", near, "file").then(() => "near")]),
    "near",
  );
  clearTimeout(timer);
  await folder.resume();
  assert.equal((await stalled).size, 4);
});

faultTest("DHCP is answered between the slices of slow templates", [], async (lab, relay) => {
  const slow = "{% for i in (1..60000) %}{{ i | plus: 1 | modulo: 2 }}{% endfor %}";
  const service = await lab.serve(smallFleet({ render: { slow } }));
  const from = service.events.length;
  let isOver = false;
  const crowd = Promise.all(
    Array.from({ length: 12 }, () => get(CLIENT, `http://${lab.address}/render/${macOf(1)}/slow`)),
  )
    .finally(() => isOver = true);
  while (!isOver) assert.ok(await relay.ask(lab.address, "discover", macOf(1)));
  assert.deepEqual(new Set((await crowd).map(({ text }) => text)), new Set(["01".repeat(30_000)]));
  await service.waitForEvent({ kind: "http" }, 10_000, from);
  // If renders could not pause, one offer at most would fall between two of them.
  const kinds = service.events.slice(from).map(({ kind }) => kind);
  assert.ok(kinds.lastIndexOf("http") - kinds.indexOf("dhcp") > 12 * 4, kinds.join());
});
