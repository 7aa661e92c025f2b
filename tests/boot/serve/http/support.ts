import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { once } from "node:events";
import { createServer } from "node:net";

export async function freePort() {
  const server = createServer().listen(0, "127.0.0.1");
  await once(server, "listening");
  const { port } = server.address();
  await new Promise((resolve) => server.close(resolve));
  return port;
}

/**
 * Gives a function that sends a request on `socket` exactly as written, and gives the reply as it was on the wire. A
 * line without a version gets HTTP/1.1 and a Host header. The body is what follows an empty string among `headers`.
 */
export function wire(socket) {
  const chunks = socket[Symbol.asyncIterator]();
  let held = Buffer.alloc(0);
  const more = async () =>
    held = Buffer.concat([held, (await chunks.next()).value ?? assert.fail("the connection was closed")]);
  return async (line, ...headers) => {
    const start = / HTTP\/1\.\d$/.test(line) ? [line] : [`${line} HTTP/1.1`, "Host: example.com"];
    socket.write([...start, ...headers, ...headers.includes("") ? [] : ["", ""]].join("\r\n"), "latin1");
    while (!held.includes("\r\n\r\n")) await more();
    const end = held.indexOf("\r\n\r\n") + 4;
    const head = held.toString("latin1", 0, end);
    const length = line.startsWith("HEAD") ? 0 : Number(/\r\nContent-Length: (\d+)\r\n/.exec(head)?.[1] ?? 0);
    while (held.length < end + length) await more();
    const body = held.subarray(end, end + length);
    held = held.subarray(end + length);
    return {
      head,
      body,
      status: Number(head.slice(9, 12)),
      header: (name) => new RegExp(`\r\n${name}: (.*)\r\n`).exec(head)?.[1],
    };
  };
}
