import assert from "node:assert/strict";
import { checkFleet } from "../../../../boot/preview/check/mod.ts";
import { NETWORKS_PER_MACHINE } from "../../../../boot/preview/check/network_sample.ts";
import { Templates } from "../../../../boot/render/templates.ts";
import { compileData } from "../../../../infra/compile/mod.ts";
import { formatFault } from "../../../../infra/fault.ts";
import { macOf } from "../../../lab/faults/clients.ts";
import { fleetDir, fleetWith } from "../../support.ts";

const many = (count, make) => Object.fromEntries(Array.from({ length: count }, (_, n) => [`x${n}`, make(n)]));
const networks = (count, more = () => {}) =>
  many(count, (n) => ({ subnet: `10.0.${n}.0/24`, pool: [`10.0.${n}.9`, `10.0.${n}.99`], ...more(n) }));
const rules = (count) => Object.values(many(count, (n) => ({ match: { mac: macOf(n) }, profile: "os" })));

/** The check's faults, and how many times it rendered a template. */
async function check(changes, args = "role={{ vars.role }}") {
  using dir = fleetDir();
  const fleet = fleetWith({ hosts: {}, profiles: { os: { type: "linux", kernel: "linux", args } }, ...changes });
  const { render } = Templates.prototype;
  let renders = 0;
  Templates.prototype.render = function (...args) {
    renders++;
    return render.apply(this, args);
  };
  const faults = await checkFleet(compileData(structuredClone(fleet), {}, dir.path))
    .finally(() => Templates.prototype.render = render);
  return { renders, faults: faults.map((fault) => formatFault(fault).split(";")[0]) };
}

Deno.test("the work of a check does not grow with rules times networks, and it still finds the odd network", async () => {
  const { renders, faults } = await check({
    rules: rules(10),
    networks: networks(100, (n) => n === 90 ? {} : { vars: { role: "web" } }),
  });
  assert.deepEqual(faults, [
    "warning: profiles.os: undefined variable: vars.role, on network x90 (for rule 1 and 9 more)",
  ]);
  assert.ok(renders < 10 * NETWORKS_PER_MACHINE + 10, `${renders} renders`);
});

Deno.test("a machine that boots on only one of many networks is no error", async () => {
  const args = "{% unless network.name == 'x70' %}role={{ vars.role }}{% endunless %}";
  const hosts = { n1: { mac: macOf(1), profile: "os" } };
  assert.deepEqual((await check({ hosts, networks: networks(100) }, args)).faults, []);
});

Deno.test("a variable that many hosts lack is looked into once", async () => {
  const hosts = many(200, (n) => ({ mac: macOf(n), profile: "os" }));
  const { renders, faults } = await check({ hosts }, "role={{ vars.role }} rack={{ vars.rack }}");
  assert.deepEqual(
    faults,
    ["role", "rack"].map((name) => `error: profiles.os: undefined variable: vars.${name} (for host x0 and 199 more)`),
  );
  assert.ok(renders < 210, `${renders} renders`);
});

Deno.test("a template that runs out of time is an error, and is not rendered for every host", async () => {
  const hosts = many(3, (n) => ({ mac: macOf(n), profile: "os" }));
  const endless =
    "a={% for i in (1..9999) %}{% for j in (1..999) %}{% for k in vars.list %}{% endfor %}{% endfor %}{% endfor %}";
  const { renders, faults } = await check({ hosts, networks: networks(2), vars: { list: Array(99).fill(0) } }, endless);
  assert.match(faults.join(), /^error: profiles.os: the template takes longer than the limit/);
  assert.equal(renders, 1);
});
