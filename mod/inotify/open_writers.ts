// Uses libc, because `Deno.watchFs` looks its paths up on the calling thread, which a stalled mount would then block.
import { Buffer } from "node:buffer";
import { basename, dirname } from "node:path";

const SYMBOLS = {
  inotify_init1: { parameters: ["i32"], result: "i32" },
  inotify_add_watch: { parameters: ["i32", "buffer", "u32"], result: "i32", nonblocking: true },
  inotify_rm_watch: { parameters: ["i32", "i32"], result: "i32" },
  read: { parameters: ["i32", "buffer", "usize"], result: "isize", nonblocking: true },
  close: { parameters: ["i32"], result: "i32" },
} as const;

const NONBLOCK_CLOEXEC = 0x800 | 0x80000;
const IN = { MODIFY: 2, CLOSE_WRITE: 8, MOVED: 0xc0, DELETE: 0x200, OVERFLOW: 0x4000, EXCL_UNLINK: 0x400_0000 };
const WATCHED = IN.MODIFY | IN.CLOSE_WRITE | IN.MOVED | IN.DELETE | IN.EXCL_UNLINK;
const HEADER_BYTES = 16;
const BUFFER_BYTES = 32_768;
/** Enough for the kernel's whole queue, and a limit for a folder that never falls quiet. */
const MOST_READS = 32;

/**
 * Knows which files a program on this computer has written to and not yet closed. It needs no right over the file or
 * the program. It sees only writes made after a file was added, and none where inotify cannot be used.
 * Await each call before making the next.
 */
export class OpenWriters {
  readonly #libc = Deno.build.os === "linux" ? Deno.dlopen("libc.so.6", SYMBOLS) : undefined;
  readonly #fd = this.#libc?.symbols.inotify_init1(NONBLOCK_CLOEXEC) ?? -1;
  readonly #buffer = Buffer.alloc(BUFFER_BYTES);
  /** Each path's folder, as a watch descriptor, and its name there. The folder is watched, since files get replaced. */
  readonly #places = new Map<string, { watch: number; name: string }>();
  /** As `watch/name`. */
  readonly #open = new Set<string>();

  /** Call it again when the path may have come to name another file. */
  async add(path: string): Promise<void> {
    if (this.#fd < 0) return;
    const real = await Deno.realPath(path).catch(() => path);
    const watch = await this.#libc!.symbols.inotify_add_watch(this.#fd, Buffer.from(`${dirname(real)}\0`), WATCHED);
    const old = this.#places.get(path);
    this.#places.set(path, { watch, name: basename(real) });
    if (old && old.watch !== watch) this.#release(old.watch);
  }

  delete(path: string): void {
    const old = this.#places.get(path);
    this.#places.delete(path);
    if (old) this.#release(old.watch);
  }

  /** One of the paths that are being written, if there is any. */
  async find(): Promise<string | undefined> {
    for (let reads = 0; this.#fd >= 0 && reads < MOST_READS; reads++) {
      const size = Number(await this.#libc!.symbols.read(this.#fd, this.#buffer, BigInt(BUFFER_BYTES)));
      if (size <= 0) break;
      this.#note(this.#buffer.subarray(0, size));
    }
    if (this.#open.size === 0) return undefined;
    return this.#places.entries().find(([, { watch, name }]) => this.#open.has(`${watch}/${name}`))?.[0];
  }

  close(): void {
    if (this.#fd >= 0) this.#libc!.symbols.close(this.#fd);
    this.#libc?.close();
  }

  #note(events: Buffer): void {
    for (let at = 0, end; at < events.length; at = end) {
      end = at + HEADER_BYTES + events.readUInt32LE(at + 12);
      const mask = events.readUInt32LE(at + 4);
      const key = `${events.readInt32LE(at)}/${events.toString("utf8", at + HEADER_BYTES, end).split("\0", 1)[0]}`;
      // After an overflow, the event that would have ended a wait may be among those lost.
      if (mask & IN.OVERFLOW) this.#open.clear();
      else if (mask & IN.MODIFY) this.#open.add(key);
      else this.#open.delete(key);
    }
  }

  #release(watch: number): void {
    if (this.#places.values().some((place) => place.watch === watch)) return;
    this.#libc!.symbols.inotify_rm_watch(this.#fd, watch);
    for (const key of this.#open) if (key.startsWith(`${watch}/`)) this.#open.delete(key);
  }
}
