// Runs lines of JavaScript from standard input with mod/socket in scope, inside a namespace, and prints each result.
import { createInterface } from "node:readline";
import { createServer } from "node:net";
import process from "node:process";
import * as socket from "../../../mod/socket/mod.ts";

Object.assign(globalThis, socket, { createServer });
for await (const line of createInterface({ input: process.stdin })) {
  const [id, code] = JSON.parse(line);
  const result = await (async () => await (0, eval)(code))().catch((error) => error.name);
  console.log(`${id}=${JSON.stringify(result ?? null)};`);
}
