import assert from "node:assert/strict";
import { didYouMean } from "../../../mod/text/suggest.ts";

Deno.test("among very many names, one with a single typing mistake is still found", () => {
  const names = Array.from({ length: 5000 }, (_, n) => `node${n}`);
  assert.deepEqual(["ndoe4321", "nodde4321", "other"].map((name) => didYouMean(name, names)), [
    'did you mean "node4321"?',
    'did you mean "node4321"?',
    undefined,
  ]);
});
