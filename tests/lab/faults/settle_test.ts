// When the fleet file is loaded, thrown away and tried again. It runs in this process, with short waits.
import assert from "node:assert/strict";
import { followFile, LOOSE } from "../../boot/operate/support.ts";
import { fleetWith, testSite } from "../../boot/support.ts";
import { eventually } from "./support.ts";

const AT_ONCE = { retryMs: 0, retryFactor: 0 };
const json = (word) => JSON.stringify(fleetWith({ vars: { word } }));
const wordOf = (site) => site.core.fleets.current.fleet.vars?.word;
const outcomesOf = (site) => site.events.filter(({ kind }) => kind === "fleet").map(({ outcome }) => outcome);

/** Replaces `Deno.stat` for one path, and counts the calls. */
function spyOnStat(path, before = () => {}) {
  const { stat } = Deno;
  const spy = {
    calls: 0,
    async more(count) {
      const wanted = spy.calls + count;
      await eventually(`${count} polls`, () => spy.calls >= wanted);
    },
    [Symbol.dispose]: () => Deno.stat = stat,
  };
  Deno.stat = async (file) => {
    if (file === path) await before(++spy.calls);
    return await stat(file);
  };
  return spy;
}

/** Counts the child processes that load a fleet. */
function spyOnLoads() {
  const { Command } = Deno;
  const spy = { count: 0, [Symbol.dispose]: () => Deno.Command = Command };
  Deno.Command = function (...args) {
    spy.count++;
    return new Command(...args);
  };
  return spy;
}

Deno.test("a file that keeps changing is loaded only when it stops", LOOSE, async () => {
  await using site = await testSite();
  const path = site.dir.write("fleet.json", json(0));
  await using file = followFile(site, path, { watch: true, settleMs: 50 });
  await file.start();
  using loads = spyOnLoads();
  using _ = spyOnStat(path, (call) => call <= 40 && site.dir.write("fleet.json", json("x".repeat(call))));
  await eventually("the last save", () => wordOf(site)?.length === 40);
  assert.equal(loads.count, 1);
});

for (const [what, name] of [["a file", "fleet.js"], ["a file that it was the first to read", "word.js"]]) {
  Deno.test(`a load is thrown away if ${what} changes before the commit`, LOOSE, async () => {
    await using site = await testSite();
    const source = `import word from "./word.js"; export default { ...${json()}, vars: { word } };`;
    site.dir.write("word.js", 'export default "half";');
    // The files must be older than the load, or it would be thrown away for that reason.
    await using file = followFile(site, site.dir.write("fleet.js", source), { settleMs: 100, pollMs: 60_000 });
    await eventually("time to pass", () => Date.now() - Deno.statSync(file.path).ctime > 150);
    const { load } = site.core;
    site.core.load = () => {
      site.core.load = load;
      site.dir.write(name, name === "word.js" ? 'export default "whole";' : `export default ${json("whole")};`);
      return site.core.load();
    };
    file.start();
    await eventually("the change", () => site.core.load === load);
    await file.reload();
    assert.deepEqual([wordOf(site), site.core.fleets.current.revision], ["whole", 2]);
  });
}

Deno.test("a file system that does not answer gets one call, and is reported until it does", LOOSE, async () => {
  await using site = await testSite();
  const [path, mount] = [site.dir.write("fleet.json", json("one")), Promise.withResolvers()];
  using spy = spyOnStat(path, () => mount.promise);
  await using file = followFile(site, path, { watch: true, patienceMs: 200 });
  await file.start();
  file.reload();
  assert.match(file.status.problem, /file system of \S+fleet.json does not answer, so revision 1 stays in force/);
  await eventually("a turn of the event loop", () => true);
  assert.deepEqual([file.status.state, spy.calls], ["waiting", 1]);
  mount.resolve();
  await eventually("the load", () => file.status.state === "loaded");
  assert.equal(wordOf(site), "one");
});

Deno.test("a mend does not wait for an endless load, and neither does a stop", LOOSE, async () => {
  await using site = await testSite();
  const endless = `import "./marker.js"; await new Promise(() => setInterval(() => {}, 1000));`;
  const marker = site.dir.write("marker.js", "");
  const file = followFile(site, site.dir.write("fleet.js", endless), { watch: true });
  using spy = spyOnStat(marker);
  file.start();
  await spy.more(1);
  site.dir.write("fleet.js", `export default ${json("mended")};`);
  await eventually("the mend", () => file.status.state === "loaded");
  site.dir.write("fleet.js", endless);
  await spy.more(1);
  await file.close();
  assert.deepEqual([wordOf(site), outcomesOf(site).includes("rejected")], ["mended", false]);
});

for (
  const [name, source] of Object.entries({
    "files/later": `export default ${
      JSON.stringify(fleetWith({ profiles: { rescue: { type: "linux", kernel: "later" } } }))
    }`,
    "later.js": `import "./later.js"; export default ${json()};`,
    "later.txt": `Deno.readTextFileSync(new URL("later.txt", import.meta.url));\nexport default ${json()};`,
  })
) {
  Deno.test(`a fleet that lacks ${name} is loaded when that appears`, LOOSE, async () => {
    await using site = await testSite();
    await using file = followFile(site, site.dir.write("fleet.js", source), { watch: true, ...AT_ONCE });
    await file.start();
    assert.equal(file.status.state, "rejected");
    site.dir.write(name, "");
    await eventually("the load", () => file.status.state === "loaded");
  });
}

Deno.test("a fleet that ran out of memory is not loaded again until it changes", LOOSE, async () => {
  await using site = await testSite();
  // The environment itself is shared with the tests that run beside this one.
  const { get } = Deno.env;
  Deno.env.get = (name) => name === "BOOTLOOM_FLEET_MEMORY" ? "256" : get(name);
  using _ = { [Symbol.dispose]: () => Deno.env.get = get };
  const path = site.dir.write("fleet.js", "for (const all = [];;) all.push(new Array(1000).fill(0));");
  using loads = spyOnLoads();
  using polls = spyOnStat(path);
  await using file = followFile(site, path, { watch: true, ...AT_ONCE });
  await file.start();
  assert.match(file.status.problem, /256 MB|memory/);
  await polls.more(20);
  assert.equal(loads.count, 1);
});
