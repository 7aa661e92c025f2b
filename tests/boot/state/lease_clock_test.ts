import assert from "node:assert/strict";
import { LeaseClock } from "../../../boot/state/lease_clock.ts";

const HOUR = 3_600_000;

Deno.test("after a jump both readings count for a day, and a small step is simply followed", () => {
  let [wall, steady] = [1000 * HOUR, 0];
  const clock = new LeaseClock(() => wall, () => steady);
  const read = () => [clock.earliest() / HOUR, clock.latest() / HOUR, clock.takeJump() / HOUR];
  const pass = (hours) => [wall, steady] = [wall + hours * HOUR, steady + hours * HOUR];
  wall += 30_000;
  assert.deepEqual([clock.earliest(), clock.takeJump()], [wall, 0]);
  wall -= 30_000;
  assert.deepEqual(read(), [1000, 1000, 0]);
  wall += 500 * HOUR;
  assert.deepEqual(read(), [1000, 1500, 500]);
  pass(23);
  wall -= 800 * HOUR;
  assert.deepEqual(read(), [723, 1523, -800]);
  pass(25);
  assert.deepEqual(read(), [748, 748, 0]);
});
