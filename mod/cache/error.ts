/**
 * - `invalid`: the URL or the hash is malformed.
 * - `not-found`: the origin says that there is no such file.
 * - `unavailable`: the origin is down, slow or refusing; the file may well exist.
 * - `mismatch`: the bytes fail their hash.
 * - `too-large`: the file passes a size cap.
 * - `storage`: the cache's folder cannot take it.
 */
export type CacheErrorKind = "invalid" | "not-found" | "unavailable" | "mismatch" | "too-large" | "storage";

/** Its message never holds a URL's user name, password or query. */
export class CacheError extends Error {
  override name = "CacheError";

  constructor(readonly kind: CacheErrorKind, message: string) {
    super(message);
  }
}
