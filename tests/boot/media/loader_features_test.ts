import assert from "node:assert/strict";
import { LoaderFeatures } from "../../../boot/media/loader_features.ts";
import { bytesContent } from "../../../mod/content/mod.ts";

Deno.test("while a loader's file does not answer, DHCP goes by the last look at it", async () => {
  const features = new LoaderFeatures(true);
  assert.equal(await features.has("grub", "HTTP", () => Promise.resolve(bytesContent("TFTP only"))), false);
  const [file, looks] = [Promise.withResolvers(), []];
  const ask = () => features.has("grub", "HTTP", () => (looks.push(1), file.promise));
  assert.deepEqual([await ask(), await ask(), looks.length], [false, false, 1]);
  file.resolve(bytesContent("with HTTP"));
  await new Promise((resolve) => setTimeout(resolve));
  assert.equal(await ask(), true);
});
