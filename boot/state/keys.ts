import { join, resolve } from "node:path";
import type { FleetIndex } from "../../infra/fleet_index.ts";
import { ifPresent } from "../../infra/store/files.ts";
import { type EnrolledRole, type Identity, KeyStore, loadIdentity, PkiError } from "../../mod/pki/mod.ts";
import { messageOf } from "../../mod/text/printable.ts";
import { fingerprint, type KeyName, KeyNotes } from "./key_notes.ts";

const URL_KEY_BYTES = 32;
const ENROLLED = ["ca", "signing"] as const;

const NAMES = ["url", ...ENROLLED] as const;
const FILES = { url: ["url.key"], ca: ["ca.pem", "ca.key"], signing: ["signing.pem", "signing.key"] } as const;
/** What follows when a key is replaced. */
const HARM = {
  url: "running installers could not reach urls.done, and would install again",
  ca: "machines that have the old CA enrolled would refuse HTTPS",
  signing: "machines that have the old certificate enrolled would refuse signed images",
} as const;

export interface KeysOptions {
  /** The fleet in force. If it names the operator's own key for a purpose, the folder's is not needed. */
  readonly fleet?: () => FleetIndex["fleet"] | undefined;
  /** Told the path of each new certificate that machines must enrol. */
  readonly onMade?: (path: string) => void;
  /** Told when a key is not the one that the folder had. */
  readonly notify?: (message: string) => void;
  /** Nodes compare their keys, and an operator mends a difference by copying one node's keys over another's. */
  readonly isShared?: boolean;
}

/**
 * A node's keys: the operator's own where the fleet names them, or else files in the state folder, never in KV. A key
 * that machines depend on is made on first use, and never again unless the operator deletes its note.
 */
export class Keys {
  readonly store: KeyStore;
  readonly #notes: KeyNotes;
  readonly #signing = new WeakMap<FleetIndex, Promise<Identity>>();
  #urlKey: Uint8Array | undefined;

  constructor(stateDir: string, readonly options: KeysOptions = {}) {
    this.store = KeyStore.open(join(stateDir, "keys"), { guard: (role, make) => this.#openEnrolled(role, make) });
    this.#notes = new KeyNotes(stateDir);
  }

  /** Reads or makes the URL key, and notes the keys that are there. `isInUse` says that URLs may have been given out. */
  async open(isInUse: boolean): Promise<void> {
    this.#urlKey = await this.#readUrlKey();
    if (!this.#urlKey) {
      await this.store.add("url.key", crypto.getRandomValues(new Uint8Array(URL_KEY_BYTES)));
      this.#urlKey = await this.#readUrlKey();
      if (isInUse) this.options.notify?.(`made a new ${this.#path("url.key")}; boot URLs from before it do not work`);
    }
    await this.notePresent();
  }

  /** Signs the tickets in URLs. Nodes that share it can finish each other's boots. Call {@link open} first. */
  urlKey(): Uint8Array {
    return this.#urlKey!;
  }

  async signing(index: FleetIndex): Promise<Identity> {
    const own = index.fleet.signing;
    if (!own) return await this.store.signingIdentity();
    if (!this.#signing.has(index)) {
      const identity = ownIdentity(index, own.cert, own.key);
      this.#signing.set(index, identity);
      identity.catch(() => this.#signing.delete(index));
    }
    return await this.#signing.get(index)!;
  }

  /** The operator's certificate is read from disk each time, so that a renewed one is noticed. */
  async server(index: FleetIndex, addresses: readonly string[]): Promise<Identity> {
    const { cert, key, names = [] } = index.fleet.tls ?? {};
    if (cert && key) return await ownIdentity(index, cert, key);
    const declared = index.networks.flatMap(({ settings }) => settings.serverAddress ?? []);
    return await this.store.serverIdentity([...addresses, ...declared, ...names]);
  }

  /** Whether the fleet in force relies on the folder's key, rather than on the operator's own. */
  isNeeded(name: KeyName): boolean {
    const fleet = this.options.fleet?.();
    return name === "ca" ? !(fleet?.tls?.cert && fleet.signing) : name === "url" || !fleet?.signing;
  }

  /** Notes each sound key in the folder, however it came there. */
  async notePresent(): Promise<void> {
    const urlKey = await this.#readUrlKey().catch(() => undefined);
    if (urlKey) await this.#note("url", urlKey);
    for (const role of ENROLLED) {
      const identity = await this.store.read(role).catch(() => undefined);
      if (identity) await this.#note(role, identity.cert);
    }
  }

  /** A refusal for each needed key that the folder has had, and whose files are not all there. */
  async lost(): Promise<string[]> {
    const refusals: string[] = [];
    for (const name of NAMES) {
      if (!this.isNeeded(name) || !await this.#notes.has(name)) continue;
      for (const file of FILES[name]) {
        if (await this.store.has(file)) continue;
        refusals.push(this.#refusal(name, `${this.#path(file)} is missing`).message);
        break;
      }
    }
    return refusals;
  }

  /** A refusal for each needed key that is lost or damaged. This changes no file. */
  async faults(): Promise<Map<KeyName, string>> {
    const faults = new Map<KeyName, string>();
    for (const name of NAMES.filter((name) => this.isNeeded(name))) {
      const reading: Promise<unknown> = name === "url" ? this.#readUrlKey() : this.#readEnrolled(name);
      await reading.catch((error) => faults.set(name, messageOf(error)));
    }
    return faults;
  }

  /** Undefined if the folder has never had one. */
  async #readUrlKey(): Promise<Uint8Array | undefined> {
    const path = this.#path("url.key");
    const key = await ifPresent(Deno.readFile(path)).catch((error) => {
      throw this.#refusal("url", `cannot read ${path}: ${messageOf(error)}`);
    });
    if (!key) return await this.#assertNeverHad("url", path);
    if (key.length < URL_KEY_BYTES) throw this.#refusal("url", `${path} is cut short`);
    const noted = await this.#notes.read("url");
    if (!noted || noted === fingerprint(key) || key.length === URL_KEY_BYTES && await this.#mayBeCopied()) return key;
    // Any bytes make a key, so only the note can show damage.
    throw new PkiError(
      `${path} is not the key that this folder has used. With another key, ${HARM.url}. Restore it from a backup, ` +
        `or delete ${this.#notes.pathOf("url")} to use this one`,
    );
  }

  /** Whether another URL key is likely to have come with another node's keys folder. */
  async #mayBeCopied(): Promise<boolean> {
    if (this.options.isShared) return true;
    const ca = await this.store.read("ca").catch(() => undefined);
    return ca !== undefined && fingerprint(ca.cert) !== await this.#notes.read("ca");
  }

  /** Undefined if the folder has never had one. */
  async #readEnrolled(role: EnrolledRole): Promise<Identity | undefined> {
    if (!await this.store.has(`${role}.pem`)) return await this.#assertNeverHad(role, this.#path(`${role}.pem`));
    return await this.store.read(role).catch((error) => Promise.reject(this.#refusal(role, messageOf(error))));
  }

  async #openEnrolled(role: EnrolledRole, make: () => Promise<void>): Promise<Identity> {
    const found = await this.#readEnrolled(role);
    if (found) return found;
    await make();
    const identity = (await this.#readEnrolled(role))!;
    await this.#note(role, identity.cert);
    this.options.onMade?.(this.#path(`${role}.pem`));
    return identity;
  }

  async #assertNeverHad(name: KeyName, path: string): Promise<undefined> {
    if (await this.#notes.has(name)) throw this.#refusal(name, `${path} is missing`);
  }

  async #note(name: KeyName, key: Uint8Array | string): Promise<void> {
    const [noted, print] = [await this.#notes.read(name), fingerprint(key)];
    if (noted === print) return;
    const { notify } = this.options;
    if (noted) {
      notify?.(`${this.#path(FILES[name][0])} has been replaced; if that was not meant, put it back, or ${HARM[name]}`);
    }
    await this.#notes.write(name, print).catch((error) => notify?.(messageOf(error)));
  }

  #refusal(name: KeyName, cause: string): PkiError {
    const files = FILES[name].join(" and ");
    return new PkiError(
      `${cause}. With a new key, ${HARM[name]}. Restore ${files} from a backup or another node; ` +
        `to make a new key, delete ${this.#notes.pathOf(name)} and what is left of ${files}`,
    );
  }

  #path(file: string): string {
    return join(this.store.dir, file);
  }
}

export function ownIdentity({ compiled: { base } }: FleetIndex, cert: string, key: string): Promise<Identity> {
  return loadIdentity(resolve(base, cert), resolve(base, key));
}
