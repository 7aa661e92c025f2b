/** The process's limit on file descriptors, and the errors that pass once descriptors or memory are free again. */

import { check, libc, NONBLOCK_CLOEXEC } from "./libc.ts";

const RLIMIT_NOFILE = 7;
const SHORTAGES = ["EMFILE", "ENFILE", "ENOMEM", "ENOBUFS"];
/** Enough to start a worker or to load a module. */
const SPARE = 16;

export function descriptorLimit(): number {
  const limits = new BigUint64Array(2);
  check(libc().getrlimit(RLIMIT_NOFILE, limits), "read the limit on open files");
  return Number(limits[0]);
}

export function isShortage(error: unknown): boolean {
  return SHORTAGES.includes((error as NodeJS.ErrnoException | undefined)?.code ?? "");
}

/**
 * Throws unless some descriptors are free. Call it before starting a worker or importing a module: without a descriptor
 * Deno aborts the process there.
 */
export function assertSpareDescriptors(doing: string): void {
  if (Deno.build.os !== "linux") return;
  const taken: number[] = [];
  try {
    while (taken.length < SPARE) taken.push(check(libc().eventfd(0, NONBLOCK_CLOEXEC), doing));
  } finally {
    for (const fd of taken) libc().close(fd);
  }
}
