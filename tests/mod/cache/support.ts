import { createHash } from "node:crypto";
import { once } from "node:events";
import http from "node:http";

export const sha256 = (bytes) => createHash("sha256").update(bytes).digest("hex");

/** A loopback origin. Replace `handle` to change how it behaves; `requests` holds what it was asked. */
export async function startOrigin(handle) {
  const server = http.createServer((request, response) => {
    origin.requests.push({ path: request.url, ...request.headers });
    origin.handle(request, response);
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  const stop = () => {
    server.close();
    server.closeAllConnections();
  };
  const origin = {
    handle,
    requests: [],
    url: `http://127.0.0.1:${server.address().port}`,
    stop,
    [Symbol.dispose]: stop,
  };
  return origin;
}

/** Serves `body` with ranges and an entity tag. After `upTo` bytes of a reply it hangs, or with `cut` closes. */
export function file(body, { etag = `"${sha256(body).slice(0, 8)}"`, upTo, cut, ignoreIfRange } = {}) {
  return ({ headers }, response) => {
    if (etag) response.setHeader("ETag", etag);
    if (etag && headers["if-none-match"] === etag) return response.writeHead(304).end();
    const ranged = headers.range && (ignoreIfRange || (headers["if-range"] ?? etag) === etag);
    const start = ranged ? Number(headers.range.match(/\d+/)[0]) : 0;
    if (ranged && start >= body.length) return response.writeHead(416).end();
    if (ranged) response.setHeader("Content-Range", `bytes ${start}-${body.length - 1}/${body.length}`);
    response.writeHead(ranged ? 206 : 200, { "Content-Length": body.length - start });
    if (!upTo || start + upTo >= body.length) return response.end(body.slice(start));
    response.write(body.slice(start, start + upTo), () => cut && response.socket.end());
  };
}

export const status = (code, headers) => (_, response) => response.writeHead(code, headers).end();
