import assert from "node:assert/strict";
import { typeErrors, withImports } from "../../support/one_sided_edits.ts";

const PRELUDE = `import type { SameType } from "./infra/schema/same_type.ts";
interface Tree { name: string; children?: Tree[] }
interface SameTree { readonly name: string; readonly children?: readonly SameTree[] | undefined }
interface OtherTree { name: string; children?: { name: string; age?: number; children?: OtherTree[] }[] }
type Json = string | Json[] | { [key: string]: Json };
type SameJson = string | readonly SameJson[] | { readonly [key: string]: SameJson };
`;

/** Two types, and every difference between them. */
const CASES = [
  ["Tree", "SameTree"],
  ["Json", "SameJson"],
  ["{ a?: 1 | undefined }", "{ readonly a?: 1 }"],
  ["{ a: 1 } & { b: 2 }", "{ a: 1; b: 2 }"],
  ["Record<string, unknown>", "{ readonly [key: string]: unknown }"],
  ["{ a: 1 } | { a: 1; b?: 2 } | 3", "3 | { readonly a: 1; b?: 2 } | { readonly a: 1 }"],
  ["readonly [1, 2]", "[1, 2]"],
  ["{ a: 1; b?: 2 }", "{ a: 1 }", "b is in A"],
  ["{ a: { b: {}[] } }", "{ a: { b: { c?: 1 }[] } }", "a.b[].c is in B"],
  ["{ a?: 1 }", "{ a: 1 }", "a can be left out in A"],
  ["{ a: 1 | undefined }", "{ a: 1 }", "a can be undefined in A"],
  ["{ a?: 1 | null }", "{ a?: 1 }", "a can be null in A"],
  ["'x' | 'y'", "'x' | 'z'", "the value can be 'y' in A", "the value can be 'z' in B"],
  ["{ a: string }", "{ a: 'x' }", "a can be any text in A"],
  ["{ a: boolean }", "{ a: true }", "a can be false in A"],
  ["{ a: any }", "{ a: 1 }", "a can be anything in A"],
  ["{ a: 1 }", "{ a: unknown }", "a can be anything in B"],
  ["{ a: 1 | 1[] }", "{ a: 1 }", "a can be a list in A"],
  ["{ a: 1 | { b: 1 } }", "{ a: 1 }", "a can be another kind of object in A"],
  ["(1 | 2)[]", "1[] | 2[]", "[] can be 1 in A", "[] can be 2 in A"],
  ["1[]", "[1, 1]", "the value can have another length in A"],
  ["[1, 2]", "[1, 2 | 3]", "1 can be 3 in B"],
  ["Record<string, { a?: 1; b?: 1 }>", "Record<string, { a?: 1 }>", "*.b is in A"],
  ["{ a: 1; [key: string]: unknown }", "{ a: 1 }", "* is in A"],
  ["{ type: 'x' } | { type: 'y' }", "{ type: 'x' }", "the value can be an object whose type is 'y' in A"],
  ["{ type: 'x'; a?: 1 } | { type: 'y' }", "{ type: 'x' } | { type: 'y'; a?: 1 }", "a is in A", "a is in B"],
  ["Tree", "OtherTree", "children[].age is in B"],
];

Deno.test("SameType names each difference between two types, and nothing else", async () => {
  const checks = CASES.map(([a, b]) => `true satisfies SameType<${a}, ${b}, "A", "B">;`);
  const source = { ...withImports(["infra/schema/same_type.ts"]), "cases.ts": PRELUDE + checks.join("\n") };
  const [report] = await typeErrors(["cases.ts"], [source]);
  const errors = report.split(/^(?=TS\d+)/m);
  const found = CASES.map(([a, b], index) => {
    const error = errors.find((error) => error.includes(`\n${checks[index]}\n`)) ?? "";
    return [a, b, ...[...error.matchAll(/"([^"]+), but not in [AB]"/g)].map(([, sentence]) => sentence).sort()];
  });
  assert.deepEqual(found, CASES);
  assert.equal(errors.length, CASES.filter((one) => one.length > 2).length, report);
});
