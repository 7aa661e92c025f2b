import { createHash } from "node:crypto";
import { CacheError } from "./error.ts";

export interface Source {
  readonly url: string;
  /** Hex. A file with a hash is fetched only once; one without is revalidated with the origin periodically. */
  readonly sha256?: string;
}

export interface CheckedSource {
  readonly url: URL;
  readonly sha256: string | undefined;
  /** The entry's file name. A file with a hash is named after the hash, so mirrors share one copy. */
  readonly key: string;
}

export function checkSource(source: Source): CheckedSource {
  const url = URL.parse(source.url);
  // Do not quote the URL: if it does not parse, its password cannot be found and removed.
  if (!url || !isHttp(url)) throw new CacheError("invalid", "a file to download needs a valid http:// or https:// URL");
  url.hash = "";
  const sha256 = source.sha256?.toLowerCase();
  if (sha256 !== undefined && !/^[0-9a-f]{64}$/.test(sha256)) {
    throw new CacheError("invalid", `${redactUrl(url)}: sha256 must be 64 hexadecimal digits`);
  }
  const key = sha256 ? `sha256-${sha256}` : `url-${createHash("sha256").update(url.href).digest("hex")}`;
  return { url, sha256, key };
}

export function isHttp(url: URL): boolean {
  return url.protocol === "http:" || url.protocol === "https:";
}

/** A URL that is safe to show: without its user name, password and query, which may hold a token. */
export function redactUrl(url: URL | string): string {
  const parsed = URL.parse(url);
  return parsed && isHttp(parsed) ? `${parsed.origin}${parsed.pathname}${parsed.search ? "?..." : ""}` : "(a bad URL)";
}
