import assert from "node:assert/strict";
import { EventLog } from "../../../../boot/state/events/log.ts";
import { formatEvent, jsonLine } from "../../../../boot/state/events/print.ts";

Deno.test("a flood is counted rather than shown, and drowns no declared host", () => {
  const log = new EventLog();
  for (let n = 0; n < 30_000; n++) log.emit({ kind: "dhcp", outcome: "offer", mac: `stranger ${n}`, message: "" });
  for (let n = 0; n < 1000; n++) log.emit({ kind: "tftp", mac: "noisy", host: "noisy", message: "" });
  log.emit({ kind: "dhcp", mac: "quiet", host: "quiet", message: "" });
  log.flush();
  const shown = log.recent();
  const summary = shown.pop();
  assert.ok(shown.length < 7000 && shown.filter((event) => event.host === "noisy").length < 300);
  assert.equal(shown.at(-1).host, "quiet");
  assert.equal(shown.length + summary.count, 31_001);
  assert.match(summary.message, /left out \d+ dhcp offer, \d+ tftp/);
});

Deno.test("what a machine sent stays text, on a terminal and in JSON", () => {
  const log = new EventLog();
  const message = "x\n12:00:00 forged\x1b[2J\x9b\u202e";
  log.emit({ kind: "tftp", address: "192.0.2.9", level: "warn", message });
  const [event] = log.recent();
  assert.equal(
    formatEvent(event).slice(9),
    String.raw`tftp    192.0.2.9  warning: x\x0a12:00:00 forged\x1b[2J\x9b\u{202e}`,
  );
  assert.match(jsonLine(event), /^[ -~]+$/);
  assert.equal(JSON.parse(jsonLine(event)).message, message);
});

Deno.test("a password in a URL reaches no event", () => {
  const log = new EventLog();
  const url = "http://ops:hunter2@mirror.example.com/b.efi";
  log.emit({ kind: "dhcp", path: url, message: `it gets ${url}` });
  const [{ path, message }] = log.recent();
  assert.deepEqual([path, message], ["http://ops:********@mirror.example.com/b.efi", `it gets ${path}`]);
});
