/**
 * - `invalid`: the URL or the hash is malformed.
 * - `not-found`: the origin says that there is no such file.
 * - `unavailable`: the origin is down, slow or refusing; the file may well exist.
 * - `mismatch`: the file does not match its hash.
 * - `too-large`: the file exceeds a size limit.
 * - `storage`: it cannot be written to the cache's folder.
 */
export type CacheErrorKind = "invalid" | "not-found" | "unavailable" | "mismatch" | "too-large" | "storage";

/** Its message never holds a URL's user name, password or query. */
export class CacheError extends Error {
  override name = "CacheError";

  constructor(readonly kind: CacheErrorKind, message: string) {
    super(message);
  }
}
