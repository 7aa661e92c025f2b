import assert from "node:assert/strict";
import { cpSync, readdirSync } from "node:fs";
import { join } from "node:path";
import { packagedLoader } from "../boot/media/catalog.ts";
import { checkFleet } from "../boot/preview/check/mod.ts";
import { compileFile } from "../infra/compile/mod.ts";
import { formatFault } from "../infra/fault.ts";
import { bootFilesOf } from "../infra/profile.ts";
import { makeIso } from "./support/iso.ts";
import { testWith } from "./support/needs.ts";
import { tempDir } from "./support/temp.ts";

const EXAMPLES = join(import.meta.dirname, "../examples");
// Any EFI program can stand for a kernel.
const [STUB] = packagedLoader("stub", { arch: "x86_64", firmware: "uefi" }).paths;

// The least by which each example's ISO is recognised.
const MEDIA = {
  kickstart: ["images/pxeboot/vmlinuz", "images/pxeboot/initrd.img", ".treeinfo", "repodata/repomd.xml"],
  autoinstall: ["casper/vmlinuz", "casper/initrd"],
  windows: ["sources/boot.wim", "boot/bcd", "boot/boot.sdi"],
};

for (const name of readdirSync(EXAMPLES)) {
  testWith(["xorriso", STUB], `the ${name} example passes check, once it has its boot files`, async () => {
    using dir = tempDir();
    cpSync(join(EXAMPLES, name), dir.path, { recursive: true });
    const compilation = await compileFile(`${dir.path}/fleet.ts`);
    for (const { key, file } of Object.values(compilation.compiled.fleet.profiles).flatMap(bootFilesOf)) {
      if (typeof file !== "string") continue;
      const path = dir.write(`files/${file}`, key === "kernel" ? Deno.readFileSync(STUB) : file);
      if (key !== "iso") continue;
      for (const inside of MEDIA[name]) dir.write(`media/${inside}`, inside);
      Deno.removeSync(path);
      makeIso("xorriso", `${dir.path}/media`, path);
    }
    const faults = [...compilation.faults, ...await checkFleet(compilation, { missingLoader: "ignore" })];
    assert.deepEqual(faults.map(formatFault).filter((fault) => !/secret's environment variable/.test(fault)), []);
  });
}
