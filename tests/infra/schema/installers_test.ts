import assert from "node:assert/strict";
import { kickstart } from "../../../infra/schema/installers.ts";
import { windowsShape } from "../../../infra/schema/windows.ts";
import { INSTALL } from "../../support/installers.ts";

const faults = (schema, value) =>
  schema.safeParse(value).error?.issues.map((issue) => `${issue.path}: ${issue.message}`);

Deno.test("a setting that a template would ignore is refused", () => {
  assert.equal(faults(kickstart, INSTALL), undefined);
  assert.equal(faults(kickstart, { template: "a.ks", repo: "http://example.com/" }), undefined);
  assert.match(`${faults(kickstart, { template: "a.ks", disk: "sda" })}`, /^disk: has no effect beside template/);
  assert.match(`${faults(windowsShape.unattend, { template: "a.xml", disk: 0 })}`, /^disk: has no effect/);
});

Deno.test("a disk rule must say something, and something possible", () => {
  assert.match(`${faults(kickstart, { disk: {} })}`, /give minGB, maxGB or pick/);
  assert.match(`${faults(kickstart, { disk: { minGB: 2, maxGB: 1 } })}`, /minGB is greater/);
});
