/**
 * `COUNT CA SAMPLE [URL]`: that many hosts each open a connection and fetch the image that DHCP names, or else URL.
 * Every image must match the file SAMPLE except at its start and end, and the end must contain the host's own name.
 */
import { Buffer } from "node:buffer";
import { plannedHost, RACKS, SERVER } from "../plan.ts";
import { Relay } from "./dhcp.ts";

const AT_ONCE = 16;
/** The parts that differ between hosts: the headers at the start, and the command line and signature at the end. */
const OWN_BYTES = { start: 4096, end: 16_384 } as const;

const [count, ca, samplePath, fixedUrl] = Deno.args;
const caCerts = [Deno.readTextFileSync(ca)];
const sample = Deno.readFileSync(samplePath);

async function fetchImage(number: number, url: string, buffer: Buffer): Promise<void> {
  using connection = await Deno.connectTls({ hostname: SERVER, port: 443, caCerts });
  await connection.write(Buffer.from(`GET ${new URL(url).pathname} HTTP/1.1\r\nHost: ${SERVER}\r\n\r\n`));
  let start = 0;
  for (let filled = 0; !start || filled < start + sample.length;) {
    const length = await connection.read(buffer.subarray(filled));
    if (!length) throw new Error(`${url} ended after ${filled} bytes`);
    filled += length;
    if (start) continue;
    const end = buffer.subarray(0, filled).indexOf("\r\n\r\n");
    if (end < 0) continue;
    start = end + 4;
    const head = buffer.toString("latin1", 0, start);
    if (!new RegExp(`^HTTP/1.1 200[^]*content-length: ${sample.length}\r`, "i").test(head)) {
      throw new Error(`${url} answered:\n${head}`);
    }
  }
  const image = buffer.subarray(start, start + sample.length);
  const name = `hostname=${plannedHost(fixedUrl ? 0 : number).name} `;
  if (!image.subarray(OWN_BYTES.start, -OWN_BYTES.end).equals(sample.subarray(OWN_BYTES.start, -OWN_BYTES.end))) {
    throw new Error(`${url}: wrong bytes`);
  }
  if (!image.subarray(-OWN_BYTES.end).includes(name)) throw new Error(`${url} lacks ${name}`);
}

using relay = new Relay(RACKS.relays[0]);
const urls: string[] = [];
while (urls.length < Number(count)) urls.push(fixedUrl ?? await relay.lease(urls.length, "HTTPClient"));
const queue = urls.entries();
const started = performance.now();
await Promise.all(Array.from({ length: AT_ONCE }, async () => {
  const buffer = Buffer.alloc(sample.length + 4096);
  for (const [number, url] of queue) await fetchImage(number, url, buffer);
}));
console.log(JSON.stringify({ seconds: (performance.now() - started) / 1000 }));
