import { generateKeyPair, type KeyObject, randomUUID } from "node:crypto";
import { isIP } from "node:net";
import { join } from "node:path";
import { promisify } from "node:util";
import { assertSpareDescriptors } from "../socket/shortage.ts";
import { messageOf, printable } from "../text/printable.ts";
import { DAY, describeCertificate, parseChain, shortIpv6 } from "./certificate.ts";
import { PkiError } from "./error.ts";
import { type Identity, readIdentity, readKey } from "./identity.ts";

// Some firmware refuses TLS keys under 3072 bits, while 2048 is the one size that all must accept for Secure Boot.
const KEY_BITS = { ca: 3072, server: 3072, signing: 2048 } as const;
const RENEW_BEFORE = 90 * DAY;
const DNS_NAME = /^(?=.{1,253}$)(\*\.)?[a-z0-9_-]{1,63}(\.[a-z0-9_-]{1,63})*$/;

type Role = keyof typeof KEY_BITS;
/** The identities that machines enrol in their firmware. */
export type EnrolledRole = Exclude<Role, "server">;

export interface KeyStoreOptions {
  readonly now?: () => Date;
  /** Opens an identity that machines enrol, in place of {@link KeyStore.read} and `make`. It may refuse to make one. */
  readonly guard?: (role: EnrolledRole, make: () => Promise<void>) => Promise<Identity>;
}

/**
 * A folder of `ca`, `server` and `signing` keys (`.key`) and certificate chains (`.pem`), each created on first use.
 * Several processes may share it: the first one to write a file wins, and a key is never replaced.
 */
export class KeyStore {
  readonly #now: () => Date;
  readonly #keys = new Map<Role, Promise<KeyObject>>();
  readonly #identities = new Map<Role, Promise<Identity>>();
  #server: Identity | undefined;
  #serverQueue: Promise<unknown> = Promise.resolve();

  private constructor(readonly dir: string, readonly options: KeyStoreOptions) {
    this.#now = options.now ?? (() => new Date());
  }

  /** Touches nothing on disk until a key is asked for. */
  static open(dir: string, options: KeyStoreOptions = {}): KeyStore {
    return new KeyStore(dir, options);
  }

  ca(): Promise<Identity> {
    return this.#enrolled("ca", async () => {
      const [key, { issueCa }] = await Promise.all([this.#key("ca"), issuer()]);
      return issueCa(key, this.#now());
    });
  }

  /** The identity that signs boot images. iPXE trusts it through the CA; in `db` and MOK it is enrolled directly. */
  signingIdentity(): Promise<Identity> {
    return this.#enrolled("signing", async () => {
      const [key, ca, { issueSigning }] = await Promise.all([this.#key("signing"), this.ca(), issuer()]);
      return issueSigning(key, ca, this.#now());
    });
  }

  /**
   * The TLS identity for these IP addresses and DNS names. Call it periodically: it returns the same object until the
   * names change or expiry is near, and then issues a new certificate.
   */
  serverIdentity(names: readonly string[]): Promise<Identity> {
    const result = this.#serverQueue.then(() => this.#serverFor(canonicalNames(names)));
    this.#serverQueue = result.catch(() => {});
    return result;
  }

  async #serverFor(names: string[]): Promise<Identity> {
    const [key, ca] = await Promise.all([this.serverKey(), this.ca()]);
    // No machine has this certificate enrolled, so a missing or damaged one can be issued again.
    const stored = this.#server ?? await this.read("server").catch(() => undefined);
    if (stored && this.#isCurrent(stored, ca, names)) return this.#server = stored;
    const { issueServer } = await issuer();
    await this.#write("server.pem", await issueServer(key, ca, names, this.#now()), Deno.rename);
    return this.#server = await this.read("server");
  }

  serverKey(): Promise<KeyObject> {
    return this.#key("server").catch(async (error) => {
      if (!await this.has("server.key")) throw error;
      throw new PkiError(`${messageOf(error)}. HTTPS cannot start without it; delete it, and a new one is made`);
    });
  }

  #isCurrent(server: Identity, ca: Identity, names: string[]): boolean {
    const described = describeCertificate(server.cert);
    return described.names.join() === names.join() && +described.notAfter - +this.#now() > RENEW_BEFORE &&
      parseChain(server.cert)[1]?.fingerprint256 === parseChain(ca.cert)[0].fingerprint256;
  }

  /** An identity that machines have enrolled. If it is damaged this throws, because they would not trust a new one. */
  #enrolled(role: EnrolledRole, issue: () => Promise<string>): Promise<Identity> {
    return shared(this.#identities, role, async () => {
      const make = async (): Promise<void> => await this.#write(`${role}.pem`, await issue(), linkUnlessPresent);
      if (this.options.guard) return await this.options.guard(role, make);
      if (!await this.has(`${role}.pem`)) await make();
      try {
        return await this.read(role);
      } catch (error) {
        throw new PkiError(
          `${messageOf(error)}. Restore ${role}.pem and ${role}.key from a backup, ` +
            "or delete both and enrol the new certificate on every machine",
        );
      }
    });
  }

  #key(role: Role): Promise<KeyObject> {
    return shared(this.#keys, role, async () => {
      if (!await this.has(`${role}.key`)) {
        const { privateKey } = await promisify(generateKeyPair)("rsa", { modulusLength: KEY_BITS[role] });
        const pem = privateKey.export({ type: "pkcs8", format: "pem" }) as string;
        await this.#write(`${role}.key`, pem, linkUnlessPresent);
      }
      return readKey(join(this.dir, `${role}.key`));
    });
  }

  /** Reads an identity's files, and never creates them. */
  read(role: Role): Promise<Identity> {
    return readIdentity(join(this.dir, `${role}.pem`), join(this.dir, `${role}.key`));
  }

  async has(name: string): Promise<boolean> {
    try {
      return Boolean(await Deno.lstat(join(this.dir, name)));
    } catch (error) {
      if (error instanceof Deno.errors.NotFound) return false;
      throw new PkiError(`cannot read the key folder ${this.dir}: ${messageOf(error)}`);
    }
  }

  /** Creates a file that holds a key of another kind, unless it is there. */
  add(name: string, bytes: Uint8Array): Promise<void> {
    return this.#write(name, bytes, linkUnlessPresent);
  }

  async #write(
    name: string,
    content: string | Uint8Array,
    publish: (from: string, to: string) => Promise<void>,
  ): Promise<void> {
    const draft = join(this.dir, `.${name}.${randomUUID()}`);
    try {
      await Deno.mkdir(this.dir, { recursive: true, mode: 0o700 });
      const bytes = typeof content === "string" ? new TextEncoder().encode(content) : content;
      await Deno.writeFile(draft, bytes, { createNew: true, mode: name.endsWith(".key") ? 0o600 : 0o644 });
      await flush(draft);
      await publish(draft, join(this.dir, name));
      await flush(this.dir);
    } catch (error) {
      throw new PkiError(`cannot write ${join(this.dir, name)}: ${messageOf(error)}`);
    } finally {
      await Deno.remove(draft).catch(() => {});
    }
  }
}

/** All callers share one attempt. A failed attempt is forgotten, so that the next call tries again. */
function shared<T>(attempts: Map<Role, Promise<T>>, role: Role, make: () => Promise<T>): Promise<T> {
  if (!attempts.has(role)) {
    const attempt = make();
    attempts.set(role, attempt);
    attempt.catch(() => attempts.delete(role));
  }
  return attempts.get(role)!;
}

async function linkUnlessPresent(from: string, to: string): Promise<void> {
  try {
    await Deno.link(from, to);
  } catch (error) {
    if (!(error instanceof Deno.errors.AlreadyExists)) throw error;
  }
}

async function flush(path: string): Promise<void> {
  using file = await Deno.open(path);
  await file.sync();
}

function canonicalNames(names: readonly string[]): string[] {
  if (names.length === 0) throw new PkiError("a server certificate needs at least one IP address or DNS name");
  const canonical = names.map((name) => {
    const address = name.replace(/^\[(.*)\]$/, "$1").replace(/%.*/, "");
    if (isIP(address) === 6) return shortIpv6(address);
    const host = name.toLowerCase().replace(/\.$/, "");
    if (DNS_NAME.test(host)) return host;
    throw new PkiError(`"${printable(name)}" is neither an IP address nor a DNS name, so no certificate can hold it`);
  });
  return [...new Set(canonical)].sort();
}

/** The library that writes certificates is large, so it is loaded only when one is needed. */
async function issuer(): Promise<typeof import("./issue.ts")> {
  assertSpareDescriptors("issue a certificate");
  return await import("./issue.ts");
}
