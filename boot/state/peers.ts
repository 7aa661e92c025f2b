import { hostname } from "node:os";
import type { Database } from "../../infra/store/mod.ts";
import type { EnrolledRole, Identity } from "../../mod/pki/mod.ts";
import { fingerprint } from "./key_notes.ts";
import type { Keys } from "./keys.ts";

/** A node that has not announced itself for this long, by our clock, has stopped. */
const SILENCE_MS = 20_000;
const FORGET_MS = 86_400_000;
const MAX_SKEW_MS = 60_000;

/** What a node says of itself in the shared store. */
interface Announcement {
  readonly time: number;
  /** Fingerprints, by the name of the key's file. */
  readonly keys: Readonly<Record<string, string>>;
  /** Absent on a node of the first release, which follows only clocked commits. */
  readonly followsLog?: true;
}

/** Compares this node with the others on its store, since different keys or clocks cause obscure boot failures. */
export class Peers {
  readonly #seen = new Map<string, { readonly versionstamp: string; readonly at: number; readonly skew: number }>();
  #isFirstLook = true;

  private constructor(readonly database: Database, readonly keysDir: string, readonly keys: Announcement["keys"]) {}

  /** Creates every key now. A key created on first use would be missing from a keys folder that was copied before. */
  static async join(database: Database, keys: Keys): Promise<Peers> {
    // An operator may have moved a key out of the folder, and named it in the fleet.
    const certOf = (role: EnrolledRole, identity: Promise<Identity>): Promise<string | undefined> =>
      identity.then(({ cert }) => cert, (error) => keys.isNeeded(role) ? Promise.reject(error) : undefined);
    const [ca, signing] = await Promise.all([
      certOf("ca", keys.store.ca()),
      certOf("signing", keys.store.signingIdentity()),
    ]);
    const files = { "url.key": keys.urlKey(), "ca.pem": ca, "signing.pem": signing };
    const fingerprints = Object.entries(files).flatMap(([name, key]) => key ? [[name, fingerprint(key)]] : []);
    return new Peers(database, keys.store.dir, Object.fromEntries(fingerprints));
  }

  /** Announces this node, and gives what is wrong between it and the others. */
  async compare(addresses: readonly string[]): Promise<string | undefined> {
    const { database } = this;
    const own = `${hostname()} (${addresses[0] ?? "no address"})`;
    const announcement: Announcement = { time: Date.now(), keys: this.keys, followsLog: true };
    await database.write((kv) => kv.set(["node", own], announcement, { expireIn: FORGET_MS }));
    const problems: string[] = [];
    let hasClockedNodes = false;
    const nodes = (await Array.fromAsync(database.entries<Announcement>(["node"]))).flat();
    for (const { key: [, name], value, versionstamp } of nodes) {
      if (name === own) continue;
      const { at, skew } = this.#note(name as string, versionstamp, Date.now() - value.time);
      if (performance.now() - at > SILENCE_MS) continue;
      hasClockedNodes ||= !value.followsLog;
      const differing = Object.keys(this.keys).filter((file) =>
        value.keys[file] && this.keys[file] !== value.keys[file]
      );
      if (differing.length > 0) {
        problems.push(
          `node ${String(name)} has other keys (${differing.join(", ")}), so neither can continue the other's boots; ` +
            `copy the first node's keys folder over the other's (here ${this.keysDir}) and restart that one`,
        );
      }
      if (Math.abs(skew) > MAX_SKEW_MS) {
        problems.push(`the clock of node ${String(name)} is over a minute from ours, so leases may end early; use NTP`);
      }
    }
    this.#isFirstLook = false;
    database.hasClockedNodes = hasClockedNodes;
    return problems.join(". Also, ") || undefined;
  }

  #note(name: string, versionstamp: string, age: number): { at: number; skew: number } {
    const known = this.#seen.get(name);
    if (known?.versionstamp === versionstamp) return known;
    // On the first read, a stopped node's old announcement looks like a slow clock. Wait for the node's next one.
    const isOld = this.#isFirstLook && Math.abs(age) > SILENCE_MS;
    const seen = { versionstamp, at: isOld ? -Infinity : performance.now(), skew: age };
    this.#seen.set(name, seen);
    return seen;
  }
}
