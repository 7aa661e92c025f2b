import { createHash } from "node:crypto";
import { CacheError } from "./error.ts";

export interface Source {
  readonly url: string;
  /** Hex. With it the file is fetched once and for all; without it the origin is asked again now and then. */
  readonly sha256?: string;
}

export interface CheckedSource {
  readonly url: URL;
  readonly sha256: string | undefined;
  /** The entry's file name. Files with a hash go by it, so mirrors share one copy. */
  readonly key: string;
}

export function checkSource(source: Source): CheckedSource {
  const url = URL.parse(source.url);
  // A URL that does not parse cannot be shown, since its password cannot be told from the rest.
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

/** A URL fit for a message: without its user name and password, and without its query, where tokens travel. */
export function redactUrl(url: URL | string): string {
  const parsed = URL.parse(url);
  return parsed && isHttp(parsed) ? `${parsed.origin}${parsed.pathname}${parsed.search ? "?..." : ""}` : "(a bad URL)";
}
