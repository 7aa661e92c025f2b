import { once } from "node:events";
import http from "node:http";
import net from "node:net";
import { createTlsTerminator } from "../../../mod/tls/mod.ts";

/** `node:http` behind a terminator on a loopback port. By default it answers with what it knows of the connection. */
export async function startHttps(options, handler = describeConnection) {
  const waiting = [];
  const failures = [];
  const onHandshakeFailure = (peer, reason) => (waiting.shift() ?? ((it) => failures.push(it)))({ peer, reason });
  const terminator = createTlsTerminator({ onHandshakeFailure, ...options });
  const web = http.createServer(handler);
  const sockets = new Set();
  const listener = net.createServer((socket) => {
    sockets.add(socket.on("close", () => sockets.delete(socket)));
    terminator.accept(socket, (stream) => web.emit("connection", stream));
  });
  await once(listener.listen(0, "127.0.0.1"), "listening");
  const { port } = listener.address();
  return {
    terminator,
    web,
    port,
    sockets,
    failures,
    url: `https://127.0.0.1:${port}/`,
    nextFailure: () => failures.shift() ?? new Promise((resolve) => waiting.push(resolve)),
    async [Symbol.asyncDispose]() {
      terminator.close();
      for (const socket of sockets) socket.destroy();
      await once(listener.close(), "close");
    },
  };
}

function describeConnection({ socket }, response) {
  response.end(`${socket.protocol} ${socket.cipher} ${socket.remoteAddress} ${socket.localPort}`);
}
