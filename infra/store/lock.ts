import { join } from "node:path";
import { messageOf } from "../../mod/text/printable.ts";
import { StateBusyError, StoreError } from "./error.ts";

const LOCK = "lock";

/**
 * Locks a state folder for this process, creating it if need be. The folder itself is locked as well as the file, so
 * that deleting the file does not let a second service in.
 */
export function lockFolder(dir: string): Disposable {
  using held = new DisposableStack();
  let file: Deno.FsFile;
  try {
    Deno.mkdirSync(dir, { recursive: true, mode: 0o700 });
    file = held.use(Deno.openSync(join(dir, LOCK), { create: true, write: true, mode: 0o600 }));
  } catch (error) {
    throw new StoreError(`cannot write to the state folder ${dir}: ${messageOf(error)}; choose another with --state`);
  }
  if (file.tryLockSync(true) && tryFolder(held, dir, true)) return held.move();
  throw new StateBusyError(`another Bootloom is using ${dir}; stop it, or give this one its own folder with --state`);
}

/** Whether a process holds {@link lockFolder}. */
export function isFolderLocked(dir: string): boolean {
  using held = new DisposableStack();
  try {
    if (!held.use(Deno.openSync(join(dir, LOCK))).tryLockSync(false)) return true;
  } catch (error) {
    if (!(error instanceof Deno.errors.NotFound)) throw error;
  }
  return !tryFolder(held, dir, false);
}

function tryFolder(held: DisposableStack, dir: string, isExclusive: boolean): boolean {
  try {
    return held.use(Deno.openSync(dir)).tryLockSync(isExclusive);
  } catch {
    // NFS cannot lock a folder.
    return true;
  }
}
