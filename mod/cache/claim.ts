import { type Content, fileContent } from "../content/mod.ts";

export interface Facts {
  readonly sha256: string;
  readonly etag?: string;
  readonly lastModified?: string;
  /** When the origin last confirmed that this version is current. */
  readonly checkedAt: number;
}

/** An exclusive lock on one entry, and the only way to change its files. The kernel releases it if the process dies. */
export class Claim implements AsyncDisposable {
  /** The size of the partial file. */
  size: number;
  readonly #path: string;
  readonly #file: Deno.FsFile;
  #isPublished = false;

  private constructor(path: string, file: Deno.FsFile, size: number) {
    this.#path = path;
    this.#file = file;
    this.size = size;
  }

  /** Undefined while another download, here or in another process, holds the entry at `path`. */
  static async take(path: string): Promise<Claim | undefined> {
    const file = await Deno.open(`${path}.part`, { append: true, create: true });
    let claim;
    try {
      if (!await file.tryLock(true)) return undefined;
      // The last holder may have renamed or removed the file between our opening and our locking it.
      const [own, named] = await Promise.all([file.stat(), optional(Deno.stat(`${path}.part`))]);
      return claim = own.ino === named?.ino ? new Claim(path, file, own.size) : undefined;
    } finally {
      if (!claim) file.close();
    }
  }

  /** The bytes downloaded so far. */
  async part(): Promise<Content> {
    return fileContent(`${this.#path}.part`, await this.#file.stat());
  }

  /** The `If-Range` value for {@link part}, or "" if the origin gave none. */
  async validator(): Promise<string> {
    const text = await optional(Deno.readTextFile(`${this.#path}.resume`)) ?? "";
    return /^[ -~]+\n$/.test(text) ? text.trim() : "";
  }

  /** Empties the partial file before saving the new validator, so that a crash cannot pair it with old bytes. */
  async restart(validator: string): Promise<void> {
    await this.discard();
    await Deno.writeTextFile(`${this.#path}.resume`, `${validator}\n`);
  }

  /** Empties the partial file. */
  async discard(): Promise<void> {
    if (this.size === 0) return;
    await this.#file.truncate(0);
    this.size = 0;
    await this.#file.sync();
  }

  async append(bytes: Uint8Array): Promise<void> {
    for (const start = this.size; this.size < start + bytes.length;) {
      this.size += await this.#file.write(bytes.subarray(this.size - start));
    }
  }

  async publish(facts: Facts): Promise<void> {
    await this.#file.sync();
    await optional(Deno.remove(`${this.#path}.resume`));
    // Rename last, because that ends the claim. Until then, the stamp stops these facts being applied to the old file.
    await this.note(await this.part(), facts);
    await Deno.rename(`${this.#path}.part`, this.#path);
    this.#isPublished = true;
    this.size = 0;
  }

  /**
   * Saves facts about the published file, stamped with the version that `content` describes. Not atomic: a half-written
   * file is read as no facts, which only causes the entry to be checked again.
   */
  async note({ extents: [extent] }: Content, facts: Facts): Promise<void> {
    if (!("stamp" in extent)) return;
    await Deno.writeTextFile(`${this.#path}.json`, JSON.stringify({ ...facts, stamp: extent.stamp }));
  }

  /** Deletes the entry. Readers that have the file open can still finish. */
  async remove(): Promise<void> {
    for (const suffix of ["", ".json"]) await optional(Deno.remove(`${this.#path}${suffix}`));
    await this.discard();
  }

  async [Symbol.asyncDispose](): Promise<void> {
    if (!this.#isPublished && this.size === 0) {
      for (const suffix of [".resume", ".part"]) await optional(Deno.remove(`${this.#path}${suffix}`));
    }
    this.#file.close();
  }
}

export function optional<T>(result: Promise<T>): Promise<T | undefined> {
  return result.catch(() => undefined);
}
