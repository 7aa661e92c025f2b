// Proves that a mistake is a compile error. Tests run with --no-check, so this runs the type checker itself.
import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { tempDir } from "./temp.ts";

const TOP = join(import.meta.dirname, "../..");

/**
 * Asserts that `deno check` accepts the `entries` (paths from the top of the repository), and reports every edit.
 *
 * An edit is `{ file, from, to, error }`: the text `from`, which must occur once in `file`, becomes `to`, and the
 * compiler's output must then hold `error` (text or a RegExp). Each batch is a list of edits that go into one copy of
 * the source, so give each edit of a batch an `error` that the others cannot cause. All copies share one compiler run,
 * whose time grows with the number of batches and of files that the entries import.
 */
export async function assertEditsFailToCompile(entries, ...batches) {
  const source = withImports(entries);
  const [unedited, ...reports] = await typeErrors(entries, [source, ...batches.map((edits) => edited(source, edits))]);
  assert.equal(unedited, "", "the source must compile before it is edited");
  for (const [index, report] of reports.entries()) {
    const missed = batches[index].filter(({ error }) =>
      !(error instanceof RegExp ? error.test(report) : report.includes(error))
    );
    assert.deepEqual(missed, [], `not reported: ${missed.map(({ error }) => error).join("; ")}\n\n${report}`);
  }
}

/** The text of each file and of all that it imports, by path. */
export function withImports(files, found = {}) {
  for (const file of files) {
    if (file in found) continue;
    found[file] = readFileSync(join(TOP, file), "utf8");
    const imports = file.endsWith(".ts") ? [...found[file].matchAll(/(?:from |import ?\(?\s*)"(\.[^"]+)"/g)] : [];
    withImports(imports.map(([, target]) => join(dirname(file), target)), found);
  }
  return found;
}

/** What the compiler says of each copy, which is `{ path: text }`. It is "" for a copy that compiles. */
export async function typeErrors(entries, copies) {
  const config = JSON.parse(readFileSync(join(TOP, "deno.json"), "utf8"));
  config.compilerOptions.noErrorTruncation = true;
  using dir = tempDir({ "deno.json": JSON.stringify(config), "package.json": readFileSync(join(TOP, "package.json")) });
  Deno.symlinkSync(join(TOP, "node_modules"), join(dir.path, "node_modules"));
  for (const [index, copy] of copies.entries()) {
    for (const [file, text] of Object.entries(copy)) dir.write(`copy${index}/${file}`, text);
  }
  const { success, stderr } = await new Deno.Command(Deno.execPath(), {
    args: ["check", "--quiet", ...copies.flatMap((_, index) => entries.map((file) => `copy${index}/${file}`))],
    cwd: dir.path,
    env: { NO_COLOR: "1" },
  }).output();
  const output = new TextDecoder().decode(stderr);
  const errors = output.split(/^(?=TS\d+ \[ERROR\])/m).filter((error) => /^TS\d+/.test(error));
  const copyOf = (error) => Number(/ at file:\S*?\/copy(\d+)\//.exec(error)?.[1]);
  const isInCopies = errors.length > 0 && errors.every((error) => copyOf(error) < copies.length);
  assert.ok(success || isInCopies, `deno check failed for another reason than a type error in the copies:\n${output}`);
  return copies.map((_, index) => errors.filter((error) => copyOf(error) === index).join(""));
}

function edited(source, edits) {
  const copy = { ...source };
  for (const { file, from, to } of edits) {
    assert.ok(file in copy, `the entries do not import ${file}`);
    const parts = copy[file].split(from);
    assert.equal(parts.length - 1, 1, `${JSON.stringify(from)} must occur once in ${file}`);
    copy[file] = parts.join(to);
  }
  return copy;
}
