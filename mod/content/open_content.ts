import { type Lane, laneOf, type OpenFile, openFile } from "../files/mod.ts";
import { assertUnchanged, type Content, ContentChangedError, type FileExtent, filePartsOf } from "./content.ts";

/**
 * Random access to a {@link Content} that never blocks the thread. Its files stay open, so renaming a new file over one
 * does not affect it. If a file is rewritten in place, the read fails instead of returning a mix of two versions.
 */
export class OpenContent implements Disposable {
  readonly #files = new Map<string, { readonly file: OpenFile; readonly lane: Lane; version?: string }>();

  private constructor(readonly content: Content) {}

  static async open(content: Content): Promise<OpenContent> {
    const opened = new OpenContent(content);
    try {
      for (const extent of content.extents) {
        if (extent instanceof Uint8Array || opened.#files.has(extent.path)) continue;
        const lane = laneFor(extent);
        await lane.run(extent.path, async () => {
          const file = await openFile(extent.path);
          opened.#files.set(extent.path, { file, lane });
          opened.#files.get(extent.path)!.version = await file.version();
          assertUnchanged(await Deno.stat(extent.path), extent);
        });
      }
      return opened;
    } catch (error) {
      opened[Symbol.dispose]();
      throw error;
    }
  }

  /** Fills `into` from `position` and gives the part that it filled, which is short only at the end of the content. */
  async readInto(position: number, into: Uint8Array): Promise<Uint8Array> {
    for (const { extent, from, target } of filePartsOf(this.content, position, into)) {
      const { file, lane, version } = this.#files.get(extent.path)!;
      await lane.run(extent.path, async () => {
        for (let done = 0; done < target.length;) {
          const count = await file.read(extent.offset + from + done, target.subarray(done));
          if (!count) throw new ContentChangedError(extent.path);
          done += count;
        }
        if (await file.version() !== version) throw new ContentChangedError(extent.path);
      });
    }
    return into.subarray(0, Math.max(0, this.content.size - position));
  }

  /** Closes the files in the background. Every read must have ended. */
  [Symbol.dispose](): void {
    for (const [path, { file, lane }] of this.#files) lane.runAnyway(path, () => file.close());
    this.#files.clear();
  }
}

/** The content in memory, or its first `maxBytes`: for small things only. */
export async function loadContent(content: Content, maxBytes: number = content.size): Promise<Uint8Array<ArrayBuffer>> {
  using opened = await OpenContent.open(content);
  const bytes = new Uint8Array(Math.min(maxBytes, content.size));
  await opened.readInto(0, bytes);
  return bytes;
}

/** The lane of the device that holds the file, which its stamp begins with. */
export function laneFor({ stamp }: FileExtent): Lane {
  return laneOf(`device ${stamp.slice(0, stamp.indexOf("-"))}`);
}
