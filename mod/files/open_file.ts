// Deno's asynchronous file methods duplicate and close the descriptor on the calling thread, and on FUSE or NFS a close
// waits for the server. So on Linux a file is opened, read and closed through the C library, on other threads.

const SYMBOLS = {
  open: { parameters: ["buffer", "i32"], result: "i32", nonblocking: true },
  pread: { parameters: ["i32", "buffer", "usize", "i64"], result: "isize", nonblocking: true },
  close: { parameters: ["i32"], result: "i32", nonblocking: true },
} as const;

/** O_RDONLY, O_CLOEXEC and O_NONBLOCK. Without the last, opening a named pipe would wait for a writer. */
const FLAGS = 0x80000 | 0x800;

/** A file that is open for reading. No method makes a system call on the caller's thread. Await one before the next. */
export interface OpenFile {
  /** Gives the number of bytes read, which is 0 at the end of the file. */
  read(position: number, into: Uint8Array): Promise<number>;
  stat(): Promise<Deno.FileInfo>;
  close(): Promise<void>;
}

let libc: Deno.DynamicLibrary<typeof SYMBOLS>["symbols"] | undefined;

export async function openFile(path: string): Promise<OpenFile> {
  if (Deno.build.os !== "linux" || path.includes("\0")) return await openWithDeno(path);
  const c = libc ??= Deno.dlopen("libc.so.6", SYMBOLS).symbols;
  const fd = await c.open(new TextEncoder().encode(`${path}\0`), FLAGS);
  // The other thread's errno is out of reach, so let Deno fail in the same way and name the cause.
  if (fd < 0) return await openWithDeno(path);
  return {
    async read(position, into): Promise<number> {
      const count = await c.pread(fd, into as Uint8Array<ArrayBuffer>, BigInt(into.length), BigInt(position));
      if (count < 0) throw new Error(`cannot read ${path}: its file system reported an error`);
      return Number(count);
    },
    stat: () => Deno.stat(`/proc/self/fd/${fd}`),
    close: () => c.close(fd).then(() => {}),
  };
}

async function openWithDeno(path: string): Promise<OpenFile> {
  const file = await Deno.open(path);
  return {
    async read(position, into): Promise<number> {
      await file.seek(position, Deno.SeekMode.Start);
      return await file.read(into) ?? 0;
    },
    stat: () => file.stat(),
    close: () => Promise.resolve(file.close()),
  };
}
