import assert from "node:assert/strict";
import { suggest } from "../../../mod/text/suggest.ts";
import { Buffer } from "node:buffer";
import fc from "fast-check";
import { decodeText } from "../../../mod/text/decode.ts";
import { matchWildcard } from "../../../mod/text/wildcard.ts";

Deno.test("text is the same however it was saved", () => {
  const saved = "café €\r\nb\rc\n";
  const little = Buffer.from(`\ufeff${saved}`, "utf16le");
  const forms = [
    Buffer.from(saved),
    Buffer.from(`\ufeff${saved}`),
    little,
    little.subarray(2),
    Buffer.from(little).swap16(),
    Buffer.from("caf\xe9 \x80\r\nb\rc\n\x1a", "latin1"),
  ];
  for (const bytes of forms) assert.equal(decodeText(bytes).text, "café €\nb\nc\n");
  assert.throws(() => decodeText(Uint8Array.of(0x7f, 0x45, 0, 0, 0)), /not text/);
  assert.throws(() => decodeText(Buffer.concat([Buffer.from("é\n"), Uint8Array.of(0xe9, 10)])), /line 2 is not UTF-8/);
  assert.throws(() => decodeText(little.subarray(0, 5)), /damaged UTF-16LE/);
});

Deno.test("property: wildcards match as a regular expression would", () => {
  fc.assert(
    fc.property(
      fc.string({ unit: fc.constantFrom(..."ab*?") }),
      fc.string({ unit: fc.constantFrom(..."ab*") }),
      (pattern, text) => {
        const expected = new RegExp(`^${pattern.replaceAll("?", ".").replaceAll("*", "(.*?)")}$`).exec(text);
        assert.deepEqual(matchWildcard(pattern, text), expected?.slice(1));
      },
    ),
    { seed: 5, numRuns: 2000 * Number(Deno.env.get("FUZZ") ?? 1) },
  );
});

Deno.test("a name is suggested only when it is like the one given", () => {
  assert.equal(suggest("mca", ["ip", "mac"]), 'did you mean "mac"?');
  assert.equal(suggest("eth", ["lo", "eth0"]), 'did you mean "eth0"?');
  assert.equal(suggest("a", ["lo", "eth0"]), "choose from lo, eth0");
  assert.equal(suggest("one", ["n2"]), "choose from n2");
});
