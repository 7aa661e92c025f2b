// The contact file, by which a command finds the service that is running on a state folder.
import { join } from "node:path";

export interface Contact {
  /** On loopback. Absent when the service has no admin port. */
  readonly url?: string;
  /** Valid until the service stops. */
  readonly token?: string;
  /** Where browsers on other machines reach it. */
  readonly publicUrl?: string;
}

const NAME = "admin.json";

/** Undefined if the file is missing or damaged. */
export function readContact(stateDir: string): Contact | undefined {
  try {
    const contact = JSON.parse(Deno.readTextFileSync(join(stateDir, NAME)));
    return contact?.constructor === Object ? contact : undefined;
  } catch (error) {
    if ([Deno.errors.NotFound, Deno.errors.IsADirectory, SyntaxError].some((kind) => error instanceof kind)) {
      return undefined;
    }
    throw error;
  }
}

export function writeContact(stateDir: string, contact: Contact): void {
  removeContact(stateDir);
  Deno.writeTextFileSync(join(stateDir, NAME), JSON.stringify(contact), { createNew: true, mode: 0o600 });
}

/** Call it after locking the folder, since a service that was killed leaves its file behind. */
export function removeContact(stateDir: string): void {
  try {
    Deno.removeSync(join(stateDir, NAME));
  } catch {
    // There was none, or the disk is read-only and the token in the file is not valid anyway.
  }
}
