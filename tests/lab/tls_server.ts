// An HTTPS server in a process of its own: `tls_server.ts KEY_FOLDER`. It prints its port and warnings as JSON.
import { setTimeout as sleep } from "node:timers/promises";
import { loadIdentity } from "../../mod/pki/mod.ts";
import { startHttps } from "../mod/tls/support.ts";

const identity = await loadIdentity(`${Deno.args[0]}/server.pem`, `${Deno.args[0]}/server.key`);
const libc = Deno.dlopen("libc.so.6", { mallinfo2: { parameters: [], result: { struct: Array(10).fill("usize") } } });
const counts = { served: 0, cut: 0, failed: 0 };
const body = new Uint8Array(20_000);

/** The bytes that native code holds, which unlike the resident size shows a small leak. Needs `--expose-gc`. */
async function nativeHeap() {
  for (let pass = 0; pass < 3; pass++) {
    globalThis.gc();
    await sleep(20);
  }
  const info = new BigUint64Array(libc.symbols.mallinfo2().buffer);
  const [mapped, allocated] = [info[4], info[7]];
  return Number(mapped + allocated);
}

const server = await startHttps({ identity, onHandshakeFailure: () => counts.failed++ }, async (request, response) => {
  if (request.url === "/measure") return response.end(JSON.stringify({ counts, heap: await nativeHeap() }));
  if (request.url === "/renew") server.terminator.setIdentity(identity);
  counts[request.url === "/cut" ? "cut" : "served"]++;
  response.end(body);
  if (request.url === "/cut") request.socket.destroy();
});
console.log(JSON.stringify({ port: server.port, warnings: server.terminator.warnings }));
