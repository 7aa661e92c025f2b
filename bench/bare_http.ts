/** `FILE`: Deno's `node:http` with nothing behind it. It sends that file from memory for every request, on port 80. */
import { createServer } from "node:http";

const body = Deno.readFileSync(Deno.args[0]);
const headers = { "Content-Type": "text/plain", "Content-Length": body.length };
createServer({ keepAliveTimeout: 0 }, (_, response) => response.writeHead(200, headers).end(body)).listen(80);
