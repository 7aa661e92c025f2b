import { join, resolve } from "node:path";
import type { FleetIndex } from "../../infra/fleet_index.ts";
import { type Identity, KeyStore, loadIdentity } from "../../mod/pki/mod.ts";

const URL_KEY_BYTES = 32;

/** A node's keys: the operator's own where the fleet names them, or else files in the state folder, never in KV. */
export class Keys {
  readonly store: KeyStore;
  readonly #signing = new WeakMap<FleetIndex, Identity>();

  constructor(stateDir: string) {
    this.store = KeyStore.open(join(stateDir, "keys"));
  }

  /** Signs the tickets in URLs. Nodes that share it can finish each other's boots. */
  urlKey(): Uint8Array {
    const path = join(this.store.dir, "url.key");
    try {
      const key = Deno.readFileSync(path);
      if (key.length >= URL_KEY_BYTES) return key;
    } catch (error) {
      if (!(error instanceof Deno.errors.NotFound)) throw error;
    }
    const key = crypto.getRandomValues(new Uint8Array(URL_KEY_BYTES));
    Deno.mkdirSync(this.store.dir, { recursive: true, mode: 0o700 });
    using file = Deno.openSync(path, { create: true, write: true, truncate: true, mode: 0o600 });
    file.writeSync(key);
    file.syncSync();
    return key;
  }

  async signing(index: FleetIndex): Promise<Identity> {
    const own = index.fleet.signing;
    if (!own) return await this.store.signingIdentity();
    if (!this.#signing.has(index)) this.#signing.set(index, ownIdentity(index, own.cert, own.key));
    return this.#signing.get(index)!;
  }

  /** The operator's certificate is read from disk each time, so that a renewed one is noticed. */
  async server(index: FleetIndex, addresses: readonly string[]): Promise<Identity> {
    const { cert, key, names = [] } = index.fleet.tls ?? {};
    if (cert && key) return ownIdentity(index, cert, key);
    const declared = index.networks.flatMap(({ settings }) => settings.serverAddress ?? []);
    return await this.store.serverIdentity([...addresses, ...declared, ...names]);
  }
}

export function ownIdentity({ compiled: { base } }: FleetIndex, cert: string, key: string): Identity {
  return loadIdentity(resolve(base, cert), resolve(base, key));
}
