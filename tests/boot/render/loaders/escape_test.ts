import assert from "node:assert/strict";
import fc from "fast-check";
import { ipxeText } from "../../../../boot/render/escapes.ts";
import { fleetWith, linkTo, MAC, testSite } from "../../support.ts";

const PATHS = { ipxe: `/boot/${MAC}`, grub: `grub/grub.cfg-01-${MAC}`, pxelinux: `pxelinux.cfg/01-${MAC}` };

function fleet(loader, value, args = "a={{ vars.v }}") {
  return fleetWith({
    profiles: { p: { type: "linux", kernel: "linux", args } },
    hosts: { n1: { mac: MAC, profile: "p", loader, vars: { v: value } } },
  });
}

Deno.test("a kernel argument is quoted for each loader, or refused where the loader cannot hold it", async () => {
  const cases = [
    ["nocloud;s=http://x/", "a=nocloud;s=http://x/", "'a=nocloud;s=http://x/'", "a=nocloud;s=http://x/"],
    ["two words", 'a="two words"', "'a=two words'", 'a="two words"'],
    ["$x", "a=$x", "'a=$x'", "a=$x"],
    ["{{ host.mac }}", 'a="{{ host.mac }}"', "'a={{ host.mac }}'", 'a="{{ host.mac }}"'],
    ["it's", "a=it's", undefined, "a=it's"],
    ["${mac}", undefined, "'a=${mac}'", "a=${mac}"],
    ["x\nshell", undefined, undefined, undefined],
    ['x" init=/bin/sh "', undefined, undefined, undefined],
  ];
  await using site = await testSite();
  for (const [value, ...expected] of cases) {
    for (const [place, [loader, path]] of Object.entries(PATHS).entries()) {
      await site.apply(fleet(loader, value));
      const { status, text } = await site.get(path);
      if (expected[place]) {
        assert.equal(/(?:kernel|append) (\S*a=.*?)(; then)?\n/.exec(text)?.[1], expected[place], text);
      } else assert.deepEqual([status, /cannot hold/.test(text)], [500, true], `${loader} ${value}`);
    }
  }
});

Deno.test("the author's spaces part arguments, and the author's quotes join them", async () => {
  await using site = await testSite(
    fleet("grub", "x y", ['one  two="2 2"', "{% if vars.absent %}no{% endif %}", "{{ vars.v | raw }}"]),
  );
  assert.match((await site.get(PATHS.grub)).text, /kernel one 'two=2 2' x y; then/);
});

Deno.test("property: iPXE reads back exactly the text that was escaped", () => {
  const text = fc.string({ unit: fc.constantFrom(..." #;&|\\$a{}'\"") }).filter((value) => !value.includes("${"));
  fc.assert(
    fc.property(text, (value) => {
      // As iPXE does: split, look for operators and comments, and only then expand.
      const line = `echo ${ipxeText(value)}`;
      const words = line.split(" ").filter(Boolean).slice(1);
      assert.ok(
        !line.endsWith("\\") && !words.some((word) => word.startsWith("#") || ["&&", "||", ";"].includes(word)),
      );
      assert.equal(words.map((word) => word.replaceAll("${bootloom-nothing}", "")).join(" "), value);
    }),
    { seed: 2, numRuns: 500 * Number(Deno.env.get("FUZZ") ?? 1) },
  );
});

Deno.test("a menu hides what the machine cannot run, and does not time out into another item", async () => {
  const profiles = {
    arm: { type: "linux", kernel: { arm64: "linux" } },
    away: { type: "chain", url: "http://example.com/" },
    disk: { type: "local" },
    pick: {
      type: "menu",
      items: [{ section: "Boards" }, "arm", { section: "Rest" }, "away", "disk"],
      default: "arm",
      timeout: 5,
    },
  };
  await using site = await testSite(fleetWith({ profiles, hosts: { n1: { mac: MAC, profile: "pick" } } }));
  const items = async (query) =>
    [...(await site.get(PATHS.ipxe + query)).text.split(":menu")[1].matchAll(/^item .* (\w+)$/gm)].map((match) =>
      match[1]
    );
  assert.deepEqual([await items("?arch=arm64"), await items("?platform=pcbios")], [[
    "Boards",
    "arm",
    "Rest",
    "away",
    "disk",
  ], ["Rest", "away", "disk"]]);
  assert.doesNotMatch((await site.get(PATHS.ipxe)).text, /--timeout/);
  await site.apply(fleetWith({ profiles, hosts: { n1: { mac: MAC, profile: "pick", loader: "grub" } } }));
  const grub = (await site.get(PATHS.grub)).text;
  assert.deepEqual([/away/.test(grub), /timeout=-1/.test(grub), (await site.get(linkTo(grub, "grub.cfg"))).status], [
    false,
    true,
    200,
  ]);
});
