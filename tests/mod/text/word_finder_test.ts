import assert from "node:assert/strict";
import fc from "fast-check";
import { WordFinder } from "../../../mod/text/word_finder.ts";

Deno.test("property: exactly the characters that belong to some word are replaced", () => {
  const text = (maxLength) => fc.string({ unit: fc.constantFrom("a", "b", "\0", "\u4061"), maxLength });
  const property = fc.property(fc.array(text(4), { maxLength: 5 }), text(20), (words, whole) => {
    const finder = new WordFinder();
    for (const word of words) finder.add(word);
    const marked = [...whole];
    for (let at = 0; at < whole.length; at++) {
      for (const word of words) if (whole.startsWith(word, at)) marked.fill("*", at, at + word.length);
    }
    assert.equal(finder.replaceAll(whole, "*").replace(/\*+/g, "*"), marked.join("").replace(/\*+/g, "*"));
  });
  fc.assert(property, { seed: 3, numRuns: 1000 });
});
