import type { IncomingHttpHeaders } from "node:http";

/** The result of a request's conditional and Range headers. `start` and `length` are the bytes to send. */
export interface Selection {
  readonly status: 200 | 206 | 304 | 412 | 416;
  readonly start: number;
  readonly length: number;
}

/** Follows RFC 9110. A request with several ranges, or a malformed one, gets the whole file, as the RFC allows. */
export function select(headers: IncomingHttpHeaders, etag: string, size: number): Selection {
  const none = (status: Selection["status"]): Selection => ({ status, start: 0, length: 0 });
  const lists = (header: string, weakToo: boolean): boolean =>
    header.split(",").map((tag) => tag.trim()).some((tag) =>
      tag === "*" || tag === etag || weakToo && tag === `W/${etag}`
    );
  const { "if-match": ifMatch, "if-none-match": ifNoneMatch, "if-range": ifRange, range } = headers;
  if (ifMatch !== undefined && !lists(ifMatch, false)) return none(412);
  if (ifNoneMatch !== undefined && lists(ifNoneMatch, true)) return none(304);
  const [, first, last] = range && /^bytes=(\d*)-(\d*)$/i.exec(range) || [];
  const isStale = ifRange !== undefined && ifRange !== etag;
  if (!first && !last || isStale || first && last && Number(last) < Number(first)) {
    return { status: 200, start: 0, length: size };
  }
  const start = first ? Number(first) : Math.max(0, size - Number(last));
  const end = first && last ? Math.min(Number(last) + 1, size) : size;
  return start < size ? { status: 206, start, length: end - start } : none(416);
}
