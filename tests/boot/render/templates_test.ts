import assert from "node:assert/strict";
import { Liquid } from "liquidjs";
import { renderUserData } from "../../../boot/render/installers/cloud_config.ts";
import { parseInSteps } from "../../../boot/render/liquid_parse.ts";
import { Templates } from "../../../boot/render/templates.ts";
import { AWKWARD, contextOf } from "../../support/installers.ts";
import { longestRun } from "../../support/pauses.ts";
import { fleetWith, MAC, pxe, testSite } from "../support.ts";

Deno.test("long renders take turns, and each keeps its own escape", async () => {
  const [templates, order] = [new Templates(), []];
  const render = (mark) =>
    templates.render("{% for i in (1..20000) %}{{ i }}{% endfor %}", {}, () => {
      if (order.at(-1) !== mark) order.push(mark);
      return mark;
    });
  assert.deepEqual(await Promise.all(["a", "b"].map(render)), ["a".repeat(20_000), "b".repeat(20_000)]);
  assert.ok(order.length > 2, "neither render paused");
});

Deno.test("secret files are read afresh for each request, and only those that the template uses", async () => {
  const file = (name) => ({ secret: { file: name } });
  const fleet = fleetWith({ vars: { a: file("a"), more: { b: file("b") }, unused: file("absent") } });
  fleet.profiles.rescue.args = ["{{ vars.a }}", "{% for pair in vars.more %}{{ pair[1] }}{% endfor %}-{{ vars.a }}"];
  await using site = await testSite(fleet, { files: { a: "first\n", b: "second" } });
  assert.match(await site.script(), / first second-first\n/);
  site.dir.write("a", "changed");
  assert.match(await site.script(), / changed second-changed\n/);
});

Deno.test("large user data, which another thread parses, comes out as small user data does", async () => {
  const context = contextOf({ vars: { v: AWKWARD } });
  const [one, many] = await Promise.all(
    [1, 1000].map((count) => renderUserData(`#cloud-config\nl:\n${"- {{ v }}\n".repeat(count)}`, context)),
  );
  const item = one.slice(one.indexOf("  - "));
  assert.equal(many, one + item.repeat(999));
  await assert.rejects(renderUserData(`#cloud-config\n${"- a\n".repeat(3000)}b: [`, context), /is not valid YAML/);
});

Deno.test("a long template, which is parsed in slices, means what a short one does", async () => {
  const templates = new Templates();
  const part =
    "{% if a -%} \n{{ a }}{% else %}no{% endif %}{% raw %}{{ b }}{% endraw %}{% comment %}{{ | }}{% endcomment %}\n";
  assert.equal(await templates.render(part.repeat(200), { a: 1 }, String), "1{{ b }}\n".repeat(200));
  await assert.rejects(templates.render(`${part.repeat(200)}{% if a %}`, {}, String), /not closed, line:401, col:1/);
});

Deno.test("a render pauses soon after a long step, and a crowd takes such steps in turns", async () => {
  const templates = new Templates();
  const { result, longest } = await longestRun(20, (tick) => {
    const render = () => templates.render("{% for i in (1..10) %}{{ i }}{% endfor %}", {}, (text) => (tick(), text));
    return Promise.all(Array.from({ length: 10 }, render));
  });
  assert.deepEqual(result, Array(10).fill("12345678910"));
  assert.ok(longest <= 2, `${longest} long steps in a row`);
});

Deno.test("a long template is parsed in steps even when one tag holds all of it", () => {
  const liquid = new Liquid();
  let [step, most] = [0, 0];
  liquid.filters = new Proxy(liquid.filters, { get: (all, name) => (most = Math.max(most, ++step), all[name]) });
  for (const _ of parseInSteps(liquid, `{% if a %}${"{{ a | size }}".repeat(50)}{% endif %}`)) step = 0;
  assert.equal(most, 1);
});

Deno.test("a long menu is written in slices", async () => {
  const items = Array(60).fill("rescue");
  for (const [loader, path] of [["ipxe", `/boot/${MAC}`], ["grub", "grub.cfg"], ["pxelinux", "pxelinux.cfg/default"]]) {
    const fleet = fleetWith({ hosts: { n1: { mac: MAC, ip: "192.0.2.11", profile: "menu", loader } } });
    fleet.profiles.menu = { type: "menu", items };
    await using site = await testSite(fleet);
    const { file } = await site.lease(pxe(loader === "pxelinux" ? 0 : 7));
    const { tickets } = site.core.tools;
    const { result, longest, ticks } = await longestRun(1, (tick) => {
      const write = tickets.write.bind(tickets);
      tickets.write = (ticket) => (tick(), write(ticket));
      return site.get(loader === "ipxe" ? path : file.replace(/[^/]+$/, path));
    });
    assert.equal(result.status, 200, result.text);
    assert.ok(ticks >= 60 && longest < 30, `${loader}: ${longest} of ${ticks} tickets in a row`);
  }
});
