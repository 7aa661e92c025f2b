// Deno's asynchronous file methods duplicate and close the descriptor on the calling thread, and on FUSE or NFS a close
// waits for the server. So on Linux a file is opened, read and closed through the C library, on other threads.
import { addressOf } from "../socket/libc.ts";

const SYMBOLS = {
  open: { parameters: ["buffer", "i32"], result: "i32", nonblocking: true },
  pread: { parameters: ["i32", "buffer", "usize", "i64"], result: "isize", nonblocking: true },
  statx: { parameters: ["i32", "buffer", "i32", "u32", "buffer"], result: "i32", nonblocking: true },
  close: { parameters: ["i32"], result: "i32", nonblocking: true },
  // With the flags below these two use only what the kernel has in memory, which saves a change of threads.
  preadv2: { parameters: ["i32", "buffer", "i32", "i64", "i32"], result: "isize" },
  cachedStatx: { name: "statx", parameters: ["i32", "buffer", "i32", "u32", "buffer"], result: "i32" },
} as const;
const RWF_NOWAIT = 8;
const AT_STATX_DONT_SYNC = 0x4000;

/** O_RDONLY, O_CLOEXEC and O_NONBLOCK. Without the last, opening a named pipe would wait for a writer. */
const FLAGS = 0x80000 | 0x800;

const AT_EMPTY_PATH = 0x1000;
const EMPTY_PATH = new Uint8Array(1);
/** The request for the size and the modification time, and where they are in the answer, in 64-bit words. */
const STATX = { mask: 0x240, words: 32, size: 5, seconds: 14, nanoseconds: 15 } as const;

/** A file that is open for reading. No method blocks the caller's thread. Await one before the next. */
export interface OpenFile {
  /** Gives the number of bytes read, which is 0 at the end of the file. */
  read(position: number, into: Uint8Array): Promise<number>;
  /** A text that changes when the file is written to. */
  version(): Promise<string>;
  close(): Promise<void>;
}

let libc: Deno.DynamicLibrary<typeof SYMBOLS>["symbols"] | undefined;

export async function openFile(path: string): Promise<OpenFile> {
  if (Deno.build.os !== "linux" || path.includes("\0")) return await openWithDeno(path);
  const c = libc ??= Deno.dlopen("libc.so.6", SYMBOLS).symbols;
  const fd = await c.open(new TextEncoder().encode(`${path}\0`), FLAGS);
  // The other thread's errno is out of reach, so let Deno fail in the same way and name the cause.
  if (fd < 0) return await openWithDeno(path);
  const [vector, facts] = [new BigUint64Array(2), new BigUint64Array(STATX.words)];
  let wasCached = false;
  return {
    async read(position, into): Promise<number> {
      [vector[0], vector[1]] = [addressOf(into), BigInt(into.length)];
      const cached = c.preadv2(fd, vector, 1, BigInt(position), RWF_NOWAIT);
      wasCached = cached > 0;
      const count = wasCached
        ? cached
        : await c.pread(fd, into as Uint8Array<ArrayBuffer>, BigInt(into.length), BigInt(position));
      if (count < 0) throw unreadable(path);
      return Number(count);
    },
    async version(): Promise<string> {
      const status = wasCached
        ? c.cachedStatx(fd, EMPTY_PATH, AT_EMPTY_PATH | AT_STATX_DONT_SYNC, STATX.mask, facts)
        : await c.statx(fd, EMPTY_PATH, AT_EMPTY_PATH, STATX.mask, facts);
      if (status < 0) throw unreadable(path);
      return `${facts[STATX.size]} ${facts[STATX.seconds]} ${facts[STATX.nanoseconds]}`;
    },
    close: () => c.close(fd).then(() => {}),
  };
}

function unreadable(path: string): Error {
  return new Error(`cannot read ${path}: its file system reported an error`);
}

async function openWithDeno(path: string): Promise<OpenFile> {
  const file = await Deno.open(path);
  return {
    async read(position, into): Promise<number> {
      await file.seek(position, Deno.SeekMode.Start);
      return await file.read(into) ?? 0;
    },
    version: () => file.stat().then(({ size, mtime }) => `${size} ${mtime?.getTime()}`),
    close: () => Promise.resolve(file.close()),
  };
}
