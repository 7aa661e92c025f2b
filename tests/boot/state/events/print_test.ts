import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { EventPrinter, MAX_BACKLOG } from "../../../../boot/state/events/print.ts";

Deno.test("output that is not read keeps a bounded backlog, and says what it lost once it is read", async () => {
  const [reader, pieces] = [Promise.withResolvers(), []];
  const write = (bytes) => reader.promise.then(() => pieces.push(bytes) && bytes.length);
  const printer = new EventPrinter(true, { write });
  const [count, message] = [6000, "x".repeat(2000)];
  for (let id = 1; id <= count; id++) printer.print({ id, time: "", level: "info", kind: "dhcp", message });
  reader.resolve();
  await printer.flush();
  const text = Buffer.concat(pieces).toString();
  assert.ok(text.length < 1.1 * MAX_BACKLOG && pieces.every(({ length }) => length < 100_000));
  const lines = text.trimEnd().split("\n");
  const last = JSON.parse(lines.pop());
  assert.deepEqual([last.outcome, last.count + lines.length], ["suppressed", count]);
});
