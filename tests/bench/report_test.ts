import assert from "node:assert/strict";
import { absolute, compare, formatTable } from "../../bench/report.ts";

const rounds = (...values) => values.map((n) => ({ n }));
const samples = new Map([["Bootloom", rounds(6, 100, 5)], ["low", rounds(1, 3)], ["high", rounds(12)]]);
const figure = { work: "Work", unit: "s", key: "n" };

Deno.test("a rate is set beside the peer with the highest median", () => {
  const { value, beside, ratio, met } = compare(samples, { ...figure, target: { atLeast: 0.6 } });
  assert.deepEqual([value, beside, ratio, met], [6, { name: "high", value: 12 }, 0.5, false]);
});

Deno.test("a time is set beside the quickest peer", () => {
  const line = compare(samples, { ...figure, lowerIsBetter: true, asSpeed: true, target: { atLeast: 0.3 } });
  assert.match(formatTable([line]), /\| 6 s +\| 2 s \(low\) \| 0\.33× \| ≥ 0\.3× \| yes \|$/);
});

Deno.test("a fixed limit is held against the value, and a ratio's target needs a peer", () => {
  assert.equal(absolute(samples, { ...figure, target: { atMost: 5 } }).met, false);
  assert.equal(compare(new Map([["Bootloom", rounds(6)]]), { ...figure, target: { atLeast: 1 } }).met, undefined);
});
