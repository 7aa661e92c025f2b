import { Buffer } from "node:buffer";
import { closeSync, open } from "node:fs";
import { promisify } from "node:util";
import { laneOf } from "../files/mod.ts";
import { cString, libc } from "../socket/libc.ts";
import { messageOf, printable } from "../text/printable.ts";
import { TFTP_ERROR } from "./codec.ts";
import type { UploadDecision, UploadRequest } from "./options.ts";
import type { Sink } from "./receiver.ts";
import { TftpError } from "./session.ts";

export interface UploadFolderOptions {
  readonly folder: string;
  /** The size limit of each file. */
  readonly maxBytes: number;
}

const O = { WRONLY: 1, TMPFILE: 0x400000 } as const;
const AT_FDCWD = -100;
const AT_SYMLINK_FOLLOW = 0x400;
const EOPNOTSUPP = 95;
/** The position of `f_bavail` in `struct statvfs`. */
const BLOCKS_AVAILABLE = 4;
const WRITE_BYTES = 64 * 1024;
const MAX_UNWRITTEN = 2 * WRITE_BYTES;
const LANE = laneOf("uploads");
const MAX_NAME_BYTES = 255;
const EXISTS = "a file of that name exists already";

/**
 * An `upload` hook that stores files directly in one folder. A file is unnamed (O_TMPFILE) until it is complete and on
 * disk, so a broken transfer or a killed server leaves nothing behind. It never replaces an existing file.
 */
export function uploadFolder(
  { folder, maxBytes }: UploadFolderOptions,
): (request: UploadRequest) => Promise<UploadDecision<never>> {
  return async (request) => {
    const name = request.name.replace(/^[/\\]+/, "");
    if (!isPlainName(name)) {
      return { error: TFTP_ERROR.accessViolation, message: "an upload needs a plain file name, with no folder" };
    }
    if ((request.size ?? 0) > maxBytes) return { error: TFTP_ERROR.diskFull, message: tooLarge(maxBytes) };
    return await LANE.run(folder, async () => {
      if (await exists(`${folder}/${name}`)) return { error: TFTP_ERROR.fileExists, message: EXISTS };
      return { sink: new UnnamedFile(await openUnnamed(folder), folder, name, maxBytes) };
    });
  };
}

/** Makes the folder if it is missing, and throws if it cannot take uploads. */
export function prepareUploadFolder(folder: string): Promise<void> {
  return LANE.run(folder, async () => {
    await Deno.mkdir(folder, { recursive: true });
    closeSync(await openUnnamed(folder));
  });
}

/** Blocks are gathered in memory, and written on another thread. */
class UnnamedFile implements Sink {
  #size = 0;
  #written = 0;
  #unwritten: Uint8Array[] = [];
  #writing: Promise<void> | undefined;
  #failure: unknown;
  #isClosed = false;

  constructor(readonly fd: number, readonly folder: string, readonly name: string, readonly maxBytes: number) {}

  get backlog(): Promise<void> | undefined {
    return this.#size - this.#written > MAX_UNWRITTEN ? this.#writing : undefined;
  }

  write(bytes: Uint8Array): void {
    if (this.#failure) throw this.#failure;
    this.#size += bytes.length;
    if (this.#size > this.maxBytes) throw new TftpError(TFTP_ERROR.diskFull, tooLarge(this.maxBytes));
    this.#unwritten.push(new Uint8Array(bytes));
    if (this.#size - this.#written >= WRITE_BYTES) this.#flush();
  }

  async commit(): Promise<void> {
    await this.#writing;
    await this.#flush();
    if (this.#failure) throw this.#failure;
    const path = `${this.folder}/${this.name}`;
    await LANE.run(path, async () => {
      if (await libc().fsync(this.fd) < 0) throw await this.#diagnose();
      // Unlike a rename, a link fails when the name is taken.
      const from = cString(`/proc/self/fd/${this.fd}`);
      if (await libc().linkat(AT_FDCWD, from, AT_FDCWD, cString(path), AT_SYMLINK_FOLLOW) < 0) {
        throw await exists(path) ? new TftpError(TFTP_ERROR.fileExists, EXISTS) : await this.#diagnose();
      }
      this.#isClosed = true;
      closeSync(this.fd);
      using folder = await Deno.open(this.folder);
      await folder.sync();
    });
  }

  abort(): void {
    if (this.#isClosed) return;
    this.#isClosed = true;
    // Closing an unnamed file frees its blocks, which takes time, so another thread empties it first.
    const empty = (): Promise<number> => LANE.runAnyway(this.folder, () => libc().ftruncate(this.fd, 0n));
    Promise.resolve(this.#writing).then(empty).then(() => closeSync(this.fd)).catch(() => {});
  }

  #flush(): Promise<void> {
    return this.#writing ??= LANE.run(this.folder, async () => {
      for (let rest = new Uint8Array(Buffer.concat(this.#unwritten.splice(0))); rest.length > 0;) {
        const count = await libc().writeAsync(this.fd, rest, BigInt(rest.length));
        if (count < 0) throw await this.#diagnose();
        this.#written += count;
        rest = rest.subarray(count);
      }
    }).catch((error) => void (this.#failure = error)).finally(() => this.#writing = undefined);
  }

  /** The errno of a call on another thread is out of reach, so this asks whether the disk is full. */
  async #diagnose(): Promise<Error> {
    const status = new BigUint64Array(16);
    const isFull = await libc().fstatvfs(this.fd, status) === 0 && status[BLOCKS_AVAILABLE] === 0n;
    if (isFull) return new TftpError(TFTP_ERROR.diskFull, "the disk is full");
    return new Error(
      `cannot store an upload in ${this.folder}: its file system refused it; check its quota and its disk`,
    );
  }
}

async function openUnnamed(folder: string): Promise<number> {
  const directory = Deno.build.arch === "x86_64" ? 0x10000 : 0x4000;
  try {
    return await promisify(open)(folder, O.TMPFILE | directory | O.WRONLY, 0o640);
  } catch (error) {
    const cause = (error as NodeJS.ErrnoException).errno === -EOPNOTSUPP
      ? "its file system lacks O_TMPFILE; choose a folder on a local disk"
      : messageOf(error);
    throw new Error(`cannot store uploads in ${folder}: ${cause}`);
  }
}

function isPlainName(name: string): boolean {
  return /^[^./\\][^/\\]*$/.test(name) && printable(name) === name && cString(name).length <= MAX_NAME_BYTES + 1;
}

async function exists(path: string): Promise<boolean> {
  try {
    return Boolean(await Deno.lstat(path));
  } catch (error) {
    if (error instanceof Deno.errors.NotFound) return false;
    throw error;
  }
}

function tooLarge(maxBytes: number): string {
  return `the file is larger than the limit of ${maxBytes} bytes`;
}
