import assert from "node:assert/strict";
import fc from "fast-check";
import { NestingError, parseInSteps, stringifyInSteps } from "../../infra/json_steps.ts";
import { atOnce } from "../../infra/pace.ts";

const PADDING = " \n".repeat(4100);
const cut = (text, size) => text.match(new RegExp(`[^]{1,${size}}`, "g")) ?? [];
const parse = (text, depth) => atOnce(parseInSteps(cut(text, 1000), depth));

function outcomeOf(read, text) {
  try {
    return read(text);
  } catch (error) {
    return error.name;
  }
}

Deno.test("it reads what JSON.parse reads, and refuses what that refuses", () => {
  // White space in place of each _ makes a list or an object too large to be given to JSON.parse whole.
  const texts = String.raw`[_] {_} _1_ [1_,-2e3,_null,true] {"a"_:_[_"]\"",{}],"a":2,"__proto__":{"b":1}} [[_],{_}]
    _ [_1,] [,_] [1_2] [_1} {_"a"} {"a"_1} {_1:2} {[]_:2} {"a":_} {"a":1,_} {"a":1_] [_ {_ [_]] [_]_x [_01] [_nul] [_"a] "_"`;
  for (const shape of texts.split(/\s+/)) {
    const text = shape.replaceAll("_", PADDING).replace(`${PADDING.repeat(2)}proto${PADDING.repeat(2)}`, "__proto__");
    assert.deepEqual(outcomeOf(parse, text), outcomeOf(JSON.parse, text), shape);
  }
  const long = String.raw`é😀\ud83d\ude00\\\"\n${"x".repeat(61)}`.repeat(500);
  for (const text of [`{"${long}":"${long}"}`, `"${long}`, `"${long}\\u12"`, `"${long}\\x"`, `"${long}\\`]) {
    assert.deepEqual(outcomeOf(parse, text), outcomeOf(JSON.parse, text), text.slice(-8));
  }
});

Deno.test("it writes what JSON.stringify writes, and reads that back", () => {
  const property = fc.property(fc.jsonValue({ maxDepth: 2 }), (one) => {
    const value = {
      gone: undefined,
      list: [undefined, new Date(0), ...Array(300).fill({ one, padding: "-".repeat(20) })],
    };
    let text = "";
    atOnce(stringifyInSteps(value, (more) => text += more));
    assert.equal(text, JSON.stringify(value));
    assert.deepEqual(parse(text), JSON.parse(text));
  });
  fc.assert(property, { numRuns: 10 });
});

Deno.test("nesting is limited alike in small and large values", () => {
  for (const inside of ["", PADDING]) {
    assert.deepEqual(parse(`[{"a":["[["${inside}]}]`, 3), [{ a: ["[["] }]);
    assert.throws(() => parse(`[${inside}{"a":${inside}[[${inside}]]}]`, 3), NestingError);
  }
});

Deno.test("a large value takes many steps, wherever its bulk is", () => {
  const many = Array.from({ length: 5000 }, (_, n) => [`host-${n}`, "-".repeat(200)]);
  for (const bulk of [many, Object.fromEntries(many)]) {
    assert.ok([...stringifyInSteps({ a: [{ bulk }] }, () => {})].length > 100);
  }
  for (const bulk of [many, Object.fromEntries(many), many.join()]) {
    assert.ok([...parseInSteps([JSON.stringify({ a: [{ bulk }] })])].length > 100);
  }
});
