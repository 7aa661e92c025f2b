import { hash } from "node:crypto";

/** A file as it was when it was looked up. A reader refuses the file once `stamp` no longer matches. */
export interface FileExtent {
  readonly path: string;
  readonly stamp: string;
  readonly offset: number;
  readonly length: number;
}

export type Extent = Uint8Array | FileExtent;

/**
 * Describes bytes to serve without reading them, as a list of memory and file ranges. It is plain data, so it can be
 * posted to a worker, and a file inside an ISO or a signed image needs no copy.
 */
export interface Content {
  readonly size: number;
  /** Equal tags mean equal bytes. Unquoted, and safe in a header. */
  readonly tag: string;
  readonly extents: readonly Extent[];
}

export class ContentChangedError extends Error {
  constructor(path: string) {
    super(`${path} changed while it was being read; replace boot files by renaming a new file over the old one`);
    this.name = "ContentChangedError";
  }
}

/** A string that identifies one version of one file. */
export function stampOf(info: Deno.FileInfo): string {
  return [info.dev, info.ino ?? 0, info.size, info.mtime?.getTime() ?? 0].map((n) => n.toString(36)).join("-");
}

export function assertUnchanged(info: Deno.FileInfo, extent: FileExtent): void {
  if (stampOf(info) !== extent.stamp) throw new ContentChangedError(extent.path);
}

/** Copies what is in memory of the bytes from `position` on into `into`, and lists the rest, to be read from files. */
export function* filePartsOf(
  content: Content,
  position: number,
  into: Uint8Array,
): Generator<{ extent: FileExtent; from: number; target: Uint8Array }> {
  let filled = 0;
  let at = 0;
  for (const extent of content.extents) {
    const from = position + filled - at;
    at += extent.length;
    if (from >= extent.length) continue;
    const target = into.subarray(filled, filled + extent.length - from);
    if (extent instanceof Uint8Array) target.set(extent.subarray(from, from + target.length));
    else yield { extent, from, target };
    filled += target.length;
    if (filled === into.length) break;
  }
}

export function bytesContent(data: Uint8Array | string): Content {
  const bytes = typeof data === "string" ? new TextEncoder().encode(data) : data;
  return { size: bytes.length, tag: digest(bytes), extents: [bytes] };
}

/** Describes the regular file at `path`. Pass `info` when the caller has just read it. */
export function fileContent(path: string, info: Deno.FileInfo = Deno.statSync(path)): Content {
  if (!info.isFile) throw new Error(`${path} is not a regular file`);
  const stamp = stampOf(info);
  return { size: info.size, tag: stamp, extents: [{ path, stamp, offset: 0, length: info.size }] };
}

export function joinContent(parts: readonly Content[]): Content {
  return {
    size: parts.reduce((sum, part) => sum + part.size, 0),
    tag: digest(parts.map((part) => part.tag).join("+")),
    extents: parts.flatMap((part) => part.extents),
  };
}

export function sliceContent(content: Content, start: number, length: number): Content {
  if (start < 0 || length < 0 || start + length > content.size) {
    throw new RangeError(`bytes ${start} to ${start + length} lie outside content of ${content.size} bytes`);
  }
  const extents: Extent[] = [];
  let at = 0;
  for (const extent of content.extents) {
    const from = Math.max(start - at, 0);
    const to = Math.min(start + length - at, extent.length);
    at += extent.length;
    if (from >= to) continue;
    extents.push(
      extent instanceof Uint8Array
        ? extent.subarray(from, to)
        : { ...extent, offset: extent.offset + from, length: to - from },
    );
  }
  return { size: length, tag: `${content.tag}.${start.toString(36)}.${length.toString(36)}`, extents };
}

/**
 * Unlike the tag, this also changes when the same bytes move to another file. Use it as the key when caching extents.
 */
export function versionOf({ tag, extents }: Content): string {
  return tag + extents.map((extent) => extent instanceof Uint8Array ? "" : extent.stamp).join();
}

function digest(data: Uint8Array | string): string {
  return hash("sha256", data).slice(0, 32);
}
