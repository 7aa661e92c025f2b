import assert from "node:assert/strict";
import { Admission } from "../../../mod/tftp/admission.ts";

Deno.test("while replies are still queued, a new request waits rather than push out a fresh one", () => {
  const admission = new Admission({ transfers: 10, perClient: 10, unacknowledged: 4 });
  const evicted = [];
  const entry = (address, stage) => ({ address, stage, evict: () => evicted.push(address) });
  const entries = [entry("a", "waiting"), entry("b", "queued"), entry("c", "queued"), entry("d", "queued")];
  for (const each of entries) admission.admit(each);
  assert.deepEqual([admission.admit(entry("e", "queued")).brief, evicted], [true, []]);
  entries[1].stage = "waiting";
  assert.deepEqual([admission.admit(entry("e", "queued")), evicted], [undefined, ["a"]]);
});
