/** `watch_health.ts COMMAND...` runs a command, and meanwhile asks the service for /healthz, one request at a time. */
import { get } from "node:http";
import { setTimeout as sleep } from "node:timers/promises";
import { SERVER } from "../plan.ts";

const PAUSE_MS = 10;

function ask(): Promise<number | undefined> {
  return new Promise((resolve, reject) => {
    get(`http://${SERVER}/healthz`, (reply) => reply.resume().on("end", () => resolve(reply.statusCode)))
      .on("error", reject);
  });
}

const [program, ...args] = Deno.args;
const started = performance.now();
let [isRunning, stall] = [true, 0];
const command = new Deno.Command(program, { args, stderr: "inherit" }).output().finally(() => isRunning = false);
for (; isRunning; await sleep(PAUSE_MS)) {
  const asked = performance.now();
  const status = await ask();
  if (status !== 200) throw new Error(`/healthz answered ${status}`);
  stall = Math.max(stall, performance.now() - asked);
}
const { success, stdout } = await command;
if (!success) throw new Error(`${args.join(" ")} failed`);
const seconds = (performance.now() - started) / 1000;
console.log(JSON.stringify({ seconds, stall, output: new TextDecoder().decode(stdout) }));
