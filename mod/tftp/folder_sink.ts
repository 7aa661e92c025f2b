import { check, cString, errno, libc, systemError } from "../socket/libc.ts";
import { printable } from "../text/printable.ts";
import { TFTP_ERROR } from "./codec.ts";
import type { UploadDecision, UploadRequest } from "./options.ts";
import type { Sink } from "./receiver.ts";
import { TftpError } from "./session.ts";

export interface UploadFolderOptions {
  readonly folder: string;
  /** The size limit of each file. */
  readonly maxBytes: number;
}

const O = { WRONLY: 1, CLOEXEC: 0x80000, TMPFILE: 0x400000 } as const;
const AT_FDCWD = -100;
const AT_SYMLINK_FOLLOW = 0x400;
const EEXIST = 17;
const EOPNOTSUPP = 95;
// ENOSPC and EDQUOT
const FULL = [28, 122];
const MAX_NAME_BYTES = 255;
const EXISTS = "a file of that name exists already";

/**
 * An `upload` hook that stores files directly in one folder. A file is unnamed (O_TMPFILE) until it is complete and on
 * disk, so a broken transfer or a killed server leaves nothing behind. It never replaces an existing file. Throws at
 * once if the folder cannot take uploads.
 */
export function uploadFolder(
  { folder, maxBytes }: UploadFolderOptions,
): (request: UploadRequest) => UploadDecision<never> {
  libc().close(openUnnamed(folder));
  return (request) => {
    const name = request.name.replace(/^[/\\]+/, "");
    if (!isPlainName(name)) {
      return { error: TFTP_ERROR.accessViolation, message: "an upload needs a plain file name, with no folder" };
    }
    if ((request.size ?? 0) > maxBytes) return { error: TFTP_ERROR.diskFull, message: tooLarge(maxBytes) };
    if (exists(`${folder}/${name}`)) return { error: TFTP_ERROR.fileExists, message: EXISTS };
    return { sink: new UnnamedFile(folder, name, maxBytes) };
  };
}

class UnnamedFile implements Sink {
  #fd: number;
  #size = 0;

  constructor(readonly folder: string, readonly name: string, readonly maxBytes: number) {
    this.#fd = openUnnamed(folder);
  }

  write(bytes: Uint8Array): void {
    this.#size += bytes.length;
    if (this.#size > this.maxBytes) throw new TftpError(TFTP_ERROR.diskFull, tooLarge(this.maxBytes));
    for (let rest = bytes as Uint8Array<ArrayBuffer>; rest.length > 0;) {
      const count = libc().write(this.#fd, rest, BigInt(rest.length));
      if (count < 0) throw this.#failure(errno());
      rest = rest.subarray(count);
    }
  }

  async commit(): Promise<void> {
    if (await libc().fsync(this.#fd) < 0) throw new Error(`cannot write an upload to the disk of ${this.folder}`);
    const [from, to] = [cString(`/proc/self/fd/${this.#fd}`), cString(`${this.folder}/${this.name}`)];
    // Unlike a rename, a link fails when the name is taken.
    if (libc().linkat(AT_FDCWD, from, AT_FDCWD, to, AT_SYMLINK_FOLLOW) < 0) throw this.#failure(errno());
    this.abort();
    using folder = await Deno.open(this.folder);
    await folder.sync();
  }

  abort(): void {
    if (this.#fd >= 0) libc().close(this.#fd);
    this.#fd = -1;
  }

  #failure(code: number): Error {
    if (code === EEXIST) return new TftpError(TFTP_ERROR.fileExists, EXISTS);
    if (FULL.includes(code)) return new TftpError(TFTP_ERROR.diskFull, "the disk is full");
    return systemError(`store an upload in ${this.folder}`, code);
  }
}

function openUnnamed(folder: string): number {
  const directory = Deno.build.arch === "x86_64" ? 0x10000 : 0x4000;
  const fd = libc().open(cString(folder), O.TMPFILE | directory | O.WRONLY | O.CLOEXEC, 0o640);
  if (fd < 0 && errno() === EOPNOTSUPP) {
    throw new Error(
      `cannot store uploads in ${folder}: its file system lacks O_TMPFILE; choose a folder on a local disk`,
    );
  }
  return check(fd, `store uploads in ${folder}`);
}

function isPlainName(name: string): boolean {
  return /^[^./\\][^/\\]*$/.test(name) && printable(name) === name && cString(name).length <= MAX_NAME_BYTES + 1;
}

function exists(path: string): boolean {
  try {
    return Boolean(Deno.lstatSync(path));
  } catch (error) {
    if (error instanceof Deno.errors.NotFound) return false;
    throw error;
  }
}

function tooLarge(maxBytes: number): string {
  return `the file is larger than the limit of ${maxBytes} bytes`;
}
