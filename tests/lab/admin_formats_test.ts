// Other people's parsers judge the OpenAPI description, the answers that it describes, and the metrics.
import assert from "node:assert/strict";
import { adminSite } from "../boot/operate/support.ts";
import { fleetWith, OTHER, pxe } from "../boot/support.ts";
import { testWith } from "../support/needs.ts";
import { TOP } from "./support/mod.ts";

const PYTHON = `${TOP}/.cache/venv/bin/python`;
const VALIDATOR = `${TOP}/.cache/venv/bin/openapi-spec-validator`;

async function python(site, code, input) {
  const args = ["-c", code, site.dir.write("input", input)];
  const { success, stdout, stderr } = await new Deno.Command(PYTHON, { args }).output();
  assert.ok(success, new TextDecoder().decode(stderr));
  return JSON.parse(new TextDecoder().decode(stdout));
}

testWith([VALIDATOR], "the OpenAPI description is valid, and real answers fit it", async () => {
  await using site = await adminSite();
  await site.lease(pxe());
  const fleet = fleetWith({ vars: { a: 1 } });
  const calls = {
    plan: { fleet },
    apply: { fleet },
    rollback: { revision: 1 },
    changes: { revision: 1 },
    explain: { machine: "n1" },
    approve: { mac: OTHER, profile: "disk" },
    createToken: { name: "ci", role: "read" },
    importLeases: [{ address: "x", mac: OTHER, expires: null }],
    ...Object.fromEntries(
      ["status", "history", "hosts", "leases", "events", "audit", "tokens"].map((name) => [name, {}]),
    ),
  };
  const answers = {};
  for (const [name, request] of Object.entries(calls)) answers[name] = await site.remote[name](request);
  const description = await (await fetch(`${site.url}/openapi.json`)).json();
  const code = `
import json, sys, jsonschema, openapi_spec_validator
description, answers = json.load(open(sys.argv[1]))
openapi_spec_validator.validate(description)
checked = [one for path in description["paths"].values() for one in path.values() if one["operationId"] in answers]
for one in checked:
    jsonschema.validate(answers[one["operationId"]], one["responses"]["200"]["content"]["application/json"]["schema"])
print(len(checked))`;
  assert.equal(await python(site, code, JSON.stringify([description, answers])), Object.keys(calls).length);
});

testWith([VALIDATOR], "Prometheus's parser reads the metrics", async () => {
  await using site = await adminSite();
  await site.lease({ mac: OTHER, ...pxe() });
  site.core.events.emit({ kind: "http", outcome: "sent", bytes: 700, cipher: "AES", message: "sent" });
  const text = await (await fetch(`${site.url}/metrics`, { headers: { authorization: `Bearer ${site.runToken}` } }))
    .text();
  const code = `
import json, sys
from prometheus_client.parser import text_string_to_metric_families as parse
samples = [one for family in parse(open(sys.argv[1]).read()) for one in family.samples]
print(json.dumps({" ".join([one.name, *one.labels.values()]): one.value for one in samples}))`;
  const samples = await python(site, code, text);
  const wanted = {
    "bootloom_events_total dhcp ack": 1,
    "bootloom_sent_bytes_total https": 700,
    "bootloom_pool_used_addresses lab": 1,
    "bootloom_machines leased": 1,
    "bootloom_store_up": 1,
  };
  for (const [name, value] of Object.entries(wanted)) assert.equal(samples[name], value, name);
});
