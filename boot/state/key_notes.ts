import { createHmac } from "node:crypto";
import { join } from "node:path";
import { isPresent } from "../../infra/store/files.ts";
import { messageOf } from "../../mod/text/printable.ts";

/** The keys that machines depend on. */
export type KeyName = "url" | "ca" | "signing";

/**
 * A file for each key that this state folder has had, with the key's fingerprint. The files are outside the keys folder,
 * so that they are neither lost with it nor copied with it. Deleting one is how an operator asks for a new key.
 */
export class KeyNotes {
  readonly #dir: string;

  constructor(stateDir: string) {
    this.#dir = join(stateDir, "known-keys");
  }

  pathOf(name: KeyName): string {
    return join(this.#dir, name);
  }

  has(name: KeyName): Promise<boolean> {
    return isPresent(this.pathOf(name));
  }

  /** The noted fingerprint. Undefined if the note is missing or damaged. */
  async read(name: KeyName): Promise<string | undefined> {
    const text = await Deno.readTextFile(this.pathOf(name)).catch(() => undefined);
    return text?.match(/^([0-9a-f]{16})\n$/)?.[1];
  }

  async write(name: KeyName, print: string): Promise<void> {
    try {
      await Deno.mkdir(this.#dir, { recursive: true, mode: 0o700 });
      // A note that a crash leaves empty still shows that there was a key, and the next start fills it in.
      await Deno.writeTextFile(this.pathOf(name), `${print}\n`, { mode: 0o600 });
    } catch (error) {
      throw new Error(
        `cannot write ${this.pathOf(name)}, so the loss of that key would go unseen: ${messageOf(error)}`,
      );
    }
  }
}

/** An HMAC and not a plain hash, because the plain hash of the URL key is the secret that signs tickets. */
export function fingerprint(key: Uint8Array | string): string {
  return createHmac("sha256", key).update("bootloom fingerprint").digest("hex").slice(0, 16);
}
