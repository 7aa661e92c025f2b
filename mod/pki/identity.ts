import { createPrivateKey, createPublicKey, type KeyObject, type X509Certificate } from "node:crypto";
import { loadTextFile } from "../files/mod.ts";
import { TextError } from "../text/decode.ts";
import { messageOf } from "../text/printable.ts";
import { dayOf, parseChain } from "./certificate.ts";
import { PkiError } from "./error.ts";
import { derToPem } from "./pem.ts";

/** A certificate chain, its own certificate first, and the private key; both PEM. */
export interface Identity {
  readonly cert: string;
  readonly key: string;
}

interface PemFile {
  readonly path: string;
  readonly text: string;
}

const MAX_FILE_BYTES = 1 << 20;
const STALLED_MS = 5000;

/** Global, as is Deno's pool of threads, of which a stalled call keeps one. */
const readings = new Map<string, Promise<Identity>>();

/** Keeps the key out of `console.log` and `JSON.stringify`. */
class MaskedIdentity implements Identity {
  constructor(readonly cert: string, readonly key: string) {}

  toJSON(): Identity {
    return { cert: this.cert, key: "(hidden)" };
  }

  [Symbol.for("nodejs.util.inspect.custom")](): Identity {
    return this.toJSON();
  }
}

/**
 * Reads the operator's own certificate chain and key. The two may share a file. The files may be on a disk that has
 * stalled, so callers share a reading that is in progress, and stop waiting for it after `timeoutMs`.
 */
export async function loadIdentity(
  certPath: string,
  keyPath: string,
  { timeoutMs = STALLED_MS, now = new Date() } = {},
): Promise<Identity> {
  const id = `${certPath}\0${keyPath}`;
  if (!readings.has(id)) readings.set(id, readIdentity(certPath, keyPath).finally(() => readings.delete(id)));
  const { promise: stalled, reject } = Promise.withResolvers<never>();
  const timer = setTimeout(
    () => reject(new PkiError(`the disk that holds ${certPath} or ${keyPath} does not answer`)),
    timeoutMs,
  );
  const identity = await Promise.race([readings.get(id)!, stalled]).finally(() => clearTimeout(timer));
  return unexpired(identity, certPath, now);
}

/** Does not check the validity dates. */
export async function readIdentity(certPath: string, keyPath: string): Promise<Identity> {
  const chain = parsePem(await readPem(certPath), parseChain);
  return identityOf(chain, await readKey(keyPath), certPath, keyPath);
}

export async function readKey(path: string): Promise<KeyObject> {
  return parsePem(await readPem(path), parseKey);
}

function unexpired(identity: Identity, certPath: string, now: Date): Identity {
  const [{ validToDate }] = parseChain(identity.cert);
  if (validToDate < now) throw new PkiError(`${certPath}: the certificate expired on ${dayOf(validToDate)}`);
  return identity;
}

function identityOf(chain: X509Certificate[], key: KeyObject, certPath: string, keyPath: string): Identity {
  const publicKey = spki(createPublicKey(key));
  const own = chain.find((certificate) => spki(certificate.publicKey) === publicKey);
  if (!own) throw new PkiError(`the key in ${keyPath} does not match the certificate in ${certPath}`);
  // Re-encode the certificates, so that a private key in the same file is never sent with the chain.
  const cert = [own, ...chain.filter((other) => other !== own)].map(({ raw }) => derToPem(raw)).join("");
  return new MaskedIdentity(cert, key.export({ type: "pkcs8", format: "pem" }) as string);
}

function parseKey(text: string): KeyObject {
  if (/BEGIN ENCRYPTED PRIVATE KEY|Proc-Type: *4,ENCRYPTED/.test(text)) {
    throw new PkiError(
      "the key is encrypted; write a copy without a passphrase with `openssl pkey -in OLD -out NEW`",
    );
  }
  const block = text.match(/-----BEGIN ((?:RSA |EC )?PRIVATE KEY)-----[^-]*(?:-----END \1-----)?/);
  if (!block) throw new PkiError("it holds no PEM private key (-----BEGIN PRIVATE KEY-----)");
  try {
    return createPrivateKey(`${block[0]}\n`);
  } catch {
    // The parser's own message might quote the key.
    throw new PkiError("the private key is damaged, or of a kind that cannot be used");
  }
}

async function readPem(path: string): Promise<PemFile> {
  try {
    return { path, text: (await loadTextFile(path, MAX_FILE_BYTES)).text };
  } catch (error) {
    throw explain(path, error);
  }
}

function parsePem<T>({ path, text }: PemFile, parse: (text: string) => T): T {
  try {
    return parse(text);
  } catch (error) {
    throw explain(path, error);
  }
}

function explain(path: string, error: unknown): PkiError {
  if (error instanceof Deno.errors.NotFound) return new PkiError(`${path}: no such file`);
  if (!(error instanceof TextError)) return new PkiError(`${path}: ${messageOf(error)}`);
  return new PkiError(`${path} is not a PEM file (convert DER or PKCS#12 with openssl): ${error.message}`);
}

function spki(key: KeyObject): string {
  return key.export({ type: "spki", format: "pem" }) as string;
}
