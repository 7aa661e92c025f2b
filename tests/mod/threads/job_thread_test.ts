import assert from "node:assert/strict";
import { thread } from "./jobs.ts";

Deno.test(
  "a job blocks only its own thread, its errors keep their class, and a thread that ends is replaced",
  async () => {
    const flag = new Int32Array(new SharedArrayBuffer(4));
    const blocked = thread.run("block", flag);
    while (Atomics.notify(flag, 0) === 0) await new Promise((resolve) => setTimeout(resolve, 5));
    assert.equal(await blocked, "ok");
    await assert.rejects(thread.run("fail", true), { name: "RangeError", message: "too far" });
    await assert.rejects(thread.run("end"), /the thread test-jobs failed/);
    await assert.rejects(thread.run("fail", false), { name: "Error", message: "too far" });
  },
);
