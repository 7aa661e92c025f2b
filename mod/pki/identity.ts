import { createPrivateKey, createPublicKey, type KeyObject } from "node:crypto";
import { readTextFile } from "../text/decode.ts";
import { messageOf } from "../text/printable.ts";
import { dayOf, parseChain } from "./certificate.ts";
import { PkiError } from "./error.ts";
import { derToPem } from "./pem.ts";

/** A certificate chain, its own certificate first, and the private key; both PEM. */
export interface Identity {
  readonly cert: string;
  readonly key: string;
}

const MAX_FILE_BYTES = 1 << 20;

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

/** Reads the operator's own certificate chain and key. The two may share a file. */
export function loadIdentity(certPath: string, keyPath: string, now = new Date()): Identity {
  const identity = readIdentity(certPath, keyPath);
  const [{ validToDate }] = parseChain(identity.cert);
  if (validToDate < now) throw new PkiError(`${certPath}: the certificate expired on ${dayOf(validToDate)}`);
  return identity;
}

/** Like {@link loadIdentity}, but does not check the validity dates. */
export function readIdentity(certPath: string, keyPath: string): Identity {
  const chain = readPem(certPath, parseChain);
  const key = readKey(keyPath);
  const publicKey = spki(createPublicKey(key));
  const own = chain.find((certificate) => spki(certificate.publicKey) === publicKey);
  if (!own) throw new PkiError(`the key in ${keyPath} does not match the certificate in ${certPath}`);
  // Re-encode the certificates, so that a private key in the same file is never sent with the chain.
  const cert = [own, ...chain.filter((other) => other !== own)].map(({ raw }) => derToPem(raw)).join("");
  return new MaskedIdentity(cert, key.export({ type: "pkcs8", format: "pem" }) as string);
}

export function readKey(path: string): KeyObject {
  return readPem(path, (text) => {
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
  });
}

function readPem<T>(path: string, parse: (text: string) => T): T {
  try {
    return parse(readTextFile(path, MAX_FILE_BYTES).text);
  } catch (error) {
    if (error instanceof Deno.errors.NotFound) throw new PkiError(`${path}: no such file`);
    if (error instanceof Error && error.name === "TextError") {
      throw new PkiError(`${path} is not a PEM file (convert DER or PKCS#12 with openssl): ${error.message}`);
    }
    throw new PkiError(`${path}: ${messageOf(error)}`);
  }
}

function spki(key: KeyObject): string {
  return key.export({ type: "spki", format: "pem" }) as string;
}
