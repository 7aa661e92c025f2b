import assert from "node:assert/strict";
import { setTimeout as delay } from "node:timers/promises";

/** Polls until `condition` gives something truthy, and returns that. */
export async function until(condition) {
  for (let tries = 0; tries < 5000; tries++) {
    const result = await condition();
    if (result) return result;
    await delay(2);
  }
  assert.fail(`never true: ${condition}`);
}
