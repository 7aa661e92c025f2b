// The files of a state folder, and the checks that they pass before it is opened. Nothing here changes a file.
import { existsSync, statSync } from "node:fs";
import { join } from "node:path";
import { pathToFileURL } from "node:url";
import { messageOf } from "../../mod/text/printable.ts";
import { COMMIT_MARK, parseMark } from "./commit_mark.ts";
import { StoreError } from "./error.ts";
import { readIfPresent } from "./files.ts";

/** The layout of the keys and values. A store with a higher number is left untouched. */
export const FORMAT = 1;

export const DATABASE_FILE = "bootloom.kv";
export const FORMAT_FILE = "format";
/** Holds the ID of the shared store that this node uses. */
export const SHARED_MARKER = "shared-store";
export const RECORD_COPY = "last-records.json";
/** Only a node that has used a shared store has these. */
export const NODE_FILES = [RECORD_COPY, "last-revision.json"];

const WAL = `${DATABASE_FILE}-wal`;
const PLAIN_FILES = [DATABASE_FILE, WAL, `${DATABASE_FILE}-shm`, FORMAT_FILE, COMMIT_MARK, SHARED_MARKER, "lock"];
/** Deno KV's errors have no codes, so damage is recognised by the text that SQLite or Deno gives. */
export const DAMAGE = /malformed|not a database|corrupt|deserialize/i;

/** Opening a database writes to it, so a newer format must be detected first. Returns the folder's format, if it says. */
export function checkLayout(dir: string): number | undefined {
  const folder = PLAIN_FILES.map((name) => join(dir, name)).find((path) =>
    existsSync(path) && !statSync(path).isFile()
  );
  if (folder) {
    throw new StoreError(
      `${folder} is not a file, so the state cannot be opened; move it away, and put back the file if you have it`,
    );
  }
  const text = read(join(dir, FORMAT_FILE));
  if (!text || !/^\d+$/.test(text.trim())) return undefined;
  assertFormat(Number(text), dir);
  return Number(text);
}

export function assertFormat(format: number, where: string): void {
  if (format === Infinity) throw new StoreError(`a restore into ${where} has not finished; wait, or run it again`);
  if (format > FORMAT) {
    throw new StoreError(
      `${where} holds state of format ${format}, and this Bootloom reads up to ${FORMAT}; upgrade it`,
    );
  }
}

export function belongsToNode(dir: string): boolean {
  const has = (name: string): boolean => existsSync(join(dir, name));
  return has(SHARED_MARKER) || !has(DATABASE_FILE) && NODE_FILES.some(has);
}

/** Whether a database has been made in this folder, whatever has become of it. */
export function hadDatabase(dir: string): boolean {
  return [FORMAT_FILE, COMMIT_MARK].some((name) => existsSync(join(dir, name)));
}

/** Throws if the folder's own database is missing or damaged, or has lost commits. */
export async function checkDatabase(dir: string): Promise<void> {
  const [file, wal] = [join(dir, DATABASE_FILE), join(dir, WAL)];
  if (!existsSync(file) || statSync(file).size === 0) {
    if (hadDatabase(dir)) throw damaged(dir, "it is missing or empty");
    return;
  }
  const marked = parseMark(read(join(dir, COMMIT_MARK)) ?? "") ?? 0;
  const { DatabaseSync } = await import("node:sqlite");
  let [isSound, reached] = [true, marked];
  try {
    // Deno panics on some damaged files, and misses other damage until it reads that page. Without `immutable`,
    // SQLite would create a write-ahead log just to read.
    using sqlite = new DatabaseSync(pathToFileURL(file) + (existsSync(wal) ? "" : "?immutable=1"), { readOnly: true });
    isSound = sqlite.prepare("pragma quick_check(1)").get()?.quick_check === "ok";
    const hasCommits = isSound && sqlite.prepare("select 1 from sqlite_master where name = 'data_version'").get();
    reached = hasCommits ? Number(sqlite.prepare("select version from data_version").get()?.version) : 0;
  } catch (error) {
    // Any other cause, such as a full disk, is reported when Deno opens the file.
    if (DAMAGE.test(messageOf(error))) throw damaged(dir, messageOf(error));
  }
  if (!isSound) throw damaged(dir, "it fails SQLite's check");
  if (reached >= marked) return;
  throw new StoreError(
    `the state in ${dir} has lost its latest changes (${WAL} is missing or damaged, or ${DATABASE_FILE} is an older ` +
      "copy), so hosts might install again and addresses be leased twice; put the file back, restore a backup into a " +
      `new folder, or delete ${join(dir, COMMIT_MARK)} to accept the loss`,
  );
}

export function damaged(dir: string, cause: string): StoreError {
  return new StoreError(
    `the state in ${dir} is damaged (${DATABASE_FILE}: ${cause}), and starting afresh would install every host again; ` +
      "restore a backup into a new folder",
  );
}

/** Returns the store's ID from the text of {@link SHARED_MARKER}. */
export function parseIdentity(dir: string, text: string): string {
  if (/^[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}$/.test(text.trim())) return text.trim();
  throw new StoreError(
    `${join(dir, SHARED_MARKER)} is damaged, so this node cannot tell its store from an empty one, which would ` +
      "install every host again; copy the file from another node, or delete it to accept the store that --kv names",
  );
}

function read(path: string): string | undefined {
  try {
    return readIfPresent(path);
  } catch (error) {
    throw new StoreError(`cannot read ${path}: ${messageOf(error)}; run as the user who owns the state folder`);
  }
}
