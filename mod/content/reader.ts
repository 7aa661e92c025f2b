import { type Content, type FileExtent, stampOf } from "./content.ts";

export class ContentChangedError extends Error {
  constructor(path: string) {
    super(`${path} changed while it was being read; replace boot files by renaming a new file over the old one`);
    this.name = "ContentChangedError";
  }
}

/**
 * Random access to a {@link Content}. Its files stay open, so renaming a new file over one does not affect the reader.
 * If a file is rewritten in place, the read fails instead of returning a mix of two versions.
 */
export class ContentReader implements Disposable {
  readonly #files = new Map<string, Deno.FsFile>();

  constructor(readonly content: Content) {
    try {
      for (const extent of content.extents) {
        if (extent instanceof Uint8Array || this.#files.has(extent.path)) continue;
        const file = Deno.openSync(extent.path);
        this.#files.set(extent.path, file);
        assertUnchanged(file, extent);
      }
    } catch (error) {
      this.close();
      throw error;
    }
  }

  /** Fills `into` from `position` and returns the count, which is short only at the end of the content. */
  readInto(position: number, into: Uint8Array): number {
    let filled = 0;
    let at = 0;
    for (const extent of this.content.extents) {
      const from = position + filled - at;
      at += extent.length;
      if (from >= extent.length) continue;
      const target = into.subarray(filled, filled + extent.length - from);
      if (extent instanceof Uint8Array) target.set(extent.subarray(from, from + target.length));
      else this.#readFile(extent, from, target);
      filled += target.length;
      if (filled === into.length) break;
    }
    return filled;
  }

  /** Up to `length` bytes from `position`, in a new buffer. */
  read(position: number, length: number): Uint8Array<ArrayBuffer> {
    const bytes = new Uint8Array(Math.max(0, Math.min(length, this.content.size - position)));
    this.readInto(position, bytes);
    return bytes;
  }

  close(): void {
    for (const file of this.#files.values()) file.close();
    this.#files.clear();
  }

  [Symbol.dispose](): void {
    this.close();
  }

  #readFile(extent: FileExtent, from: number, target: Uint8Array): void {
    const file = this.#files.get(extent.path);
    if (!file) throw new Error("read after close");
    file.seekSync(extent.offset + from, Deno.SeekMode.Start);
    for (let done = 0; done < target.length;) {
      const count = file.readSync(target.subarray(done));
      if (!count) throw new ContentChangedError(extent.path);
      done += count;
    }
    assertUnchanged(file, extent);
  }
}

/** The whole content in memory: for small things only. */
export function readContent(content: Content): Uint8Array<ArrayBuffer> {
  using reader = new ContentReader(content);
  return reader.read(0, content.size);
}

function assertUnchanged(file: Deno.FsFile, extent: FileExtent): void {
  if (stampOf(file.statSync()) !== extent.stamp) throw new ContentChangedError(extent.path);
}
