import { assertUnchanged, type Content, ContentChangedError, filePartsOf } from "./content.ts";

/** Like `OpenContent`, with blocking calls. It is for worker threads, and never for the one that answers DHCP. */
export class ContentReader implements Disposable {
  readonly #files = new Map<string, Deno.FsFile>();

  constructor(readonly content: Content) {
    try {
      for (const extent of content.extents) {
        if (extent instanceof Uint8Array || this.#files.has(extent.path)) continue;
        const file = Deno.openSync(extent.path);
        this.#files.set(extent.path, file);
        assertUnchanged(file.statSync(), extent);
      }
    } catch (error) {
      this.close();
      throw error;
    }
  }

  /** Fills `into` from `position` and returns the count, which is short only at the end of the content. */
  readInto(position: number, into: Uint8Array): number {
    for (const { extent, from, target } of filePartsOf(this.content, position, into)) {
      const file = this.#files.get(extent.path);
      if (!file) throw new Error("read after close");
      file.seekSync(extent.offset + from, Deno.SeekMode.Start);
      for (let done = 0; done < target.length;) {
        const count = file.readSync(target.subarray(done));
        if (!count) throw new ContentChangedError(extent.path);
        done += count;
      }
      assertUnchanged(file.statSync(), extent);
    }
    return Math.max(0, Math.min(into.length, this.content.size - position));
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
}

/** The whole content in memory, by blocking calls: for small things only. */
export function readContent(content: Content): Uint8Array<ArrayBuffer> {
  using reader = new ContentReader(content);
  return reader.read(0, content.size);
}
