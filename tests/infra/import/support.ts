import assert from "node:assert/strict";
import { fileURLToPath } from "node:url";
import { compileData } from "../../../infra/compile/mod.ts";
import { formatFault } from "../../../infra/fault.ts";
import { formatNote, importSource, printTypeScript } from "../../../infra/import/mod.ts";

export const FIXTURES = fileURLToPath(new URL("fixtures", import.meta.url));
export const NOW = Date.UTC(2031, 0, 1, 6);

/** Imports a path or `{ file, text }`, and asserts what must be true of every import. */
export function checked(source, options = {}) {
  const result = importSource(source, { now: NOW, ...options });
  const notes = result.notes.map(formatNote);
  if (result.leases) return { ...result, notes };
  const json = JSON.stringify(result.fleet);
  const { faults } = compileData(JSON.parse(json), {}, "/");
  const errors = faults.filter(({ severity, message }) =>
    severity === "error" && !message.startsWith("cannot read the template")
  );
  assert.deepEqual(errors.map(formatFault), []);
  const code = printTypeScript(result);
  const body = code.replace(/^import .*\n\nexport default /m, "return ");
  assert.equal(JSON.stringify(new Function("defineFleet", body)((fleet) => fleet)), json);
  for (const note of notes.slice(0, 20)) assert.ok(code.includes(note.trimEnd()), note);
  return { ...result, fleet: JSON.parse(json), notes, code };
}

export const convert = (text, options) => checked({ file: "in", text }, options);

export function assertNote(notes, pattern) {
  assert.ok(notes.some((note) => pattern.test(note)), `no note matches ${pattern}:\n${notes.join("\n")}`);
}

export function assertRefused(text, message, options) {
  assert.throws(() => convert(text, options), { name: "SourceError", message });
}
