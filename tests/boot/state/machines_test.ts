import assert from "node:assert/strict";
import { Machines, UNKNOWN_MACHINES_KEPT } from "../../../boot/state/machines.ts";
import { MAC, OTHER } from "../support.ts";

Deno.test("the card that last booted with a UUID is found without a search, until it changes or is forgotten", () => {
  const machines = new Machines();
  machines.all = () => assert.fail("it searched");
  for (const mac of [MAC, OTHER]) machines.hear({ mac, uuid: "u", kind: "uefi" }, undefined);
  assert.equal(machines.lastBooted({ uuid: "u" }).id, OTHER);
  machines.hear({ mac: OTHER, uuid: "v", kind: "uefi" }, undefined);
  assert.deepEqual(["u", "v"].map((uuid) => machines.lastBooted({ uuid })?.id), [undefined, OTHER]);
  for (let n = 0; n < UNKNOWN_MACHINES_KEPT; n++) machines.see(`m${n}`, undefined);
  assert.equal(machines.lastBooted({ uuid: "v" }), undefined);
});
