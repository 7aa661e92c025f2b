import assert from "node:assert/strict";
import { renderUserData } from "../../../boot/render/installers/cloud_config.ts";
import { Templates } from "../../../boot/render/templates.ts";
import { AWKWARD, contextOf } from "../../support/installers.ts";
import { fleetWith, testSite } from "../support.ts";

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
