import { createHash, createPrivateKey, type KeyObject, privateEncrypt } from "node:crypto";
import { fieldsOf, isSelfIssued } from "./certificate.ts";
import { bodyOf, context, NULL, octets, oid, sequence, set, tagged } from "./der.ts";
import { PkiError } from "./error.ts";
import type { Identity } from "./identity.ts";
import { pemToDer } from "./pem.ts";

const RSA_SHA256 = { name: "RSASSA-PKCS1-v1_5", hash: "SHA-256" };
const VERSION = Uint8Array.of(0x02, 1, 1);
const SHA256 = sequence(oid("2.16.840.1.101.3.4.2.1"), NULL);
const RSA = sequence(oid("1.2.840.113549.1.1.1"), NULL);
const DATA = oid("1.2.840.113549.1.7.1");
const SIGNED_DATA = oid("1.2.840.113549.1.7.2");
const CONTENT_TYPE = oid("1.2.840.113549.1.9.3");
const MESSAGE_DIGEST = oid("1.2.840.113549.1.9.4");
const SPC_INDIRECT_DATA = oid("1.3.6.1.4.1.311.2.1.4");
// SpcPeImageData: no flags, and an empty file name.
const SPC_PE_IMAGE = sequence(
  oid("1.3.6.1.4.1.311.2.1.15"),
  sequence(tagged(0x03, Uint8Array.of(0)), context(0, context(2, tagged(0x80)))),
);

/** Web Crypto signs on another thread, so DHCP is not delayed while many hosts fetch their images. */
export function importSigningKey(key: string | KeyObject): Promise<CryptoKey> {
  const der = rsaKey(key).export({ type: "pkcs8", format: "der" });
  return crypto.subtle.importKey("pkcs8", new Uint8Array(der), RSA_SHA256, false, ["sign"]);
}

/** An identity prepared for signing. Its PKCS #7 signatures have no timestamp, so equal input gives equal bytes. */
export class Signer {
  /** The length of every result of {@link authenticode}. */
  readonly authenticodeSize: number;
  readonly #key: KeyObject;
  readonly #chain: Uint8Array[];
  readonly #chainBelowRoot: Uint8Array[];
  readonly #issuerAndSerial: Uint8Array;
  #webKey: Promise<CryptoKey> | undefined;

  constructor(identity: Identity) {
    this.#key = rsaKey(identity.key);
    this.#chain = pemToDer(identity.cert);
    // Leave out the root: verifiers that trust the signing certificate directly reject an untrusted root above it.
    this.#chainBelowRoot = this.#chain.filter((der, index) => index === 0 || !isSelfIssued(der));
    const { issuer, serial } = fieldsOf(this.#chain[0]);
    this.#issuerAndSerial = sequence(issuer, serial);
    const { content, attributes } = indirectData(new Uint8Array(32));
    const blank = new Uint8Array(Math.ceil(this.#key.asymmetricKeyDetails!.modulusLength! / 8));
    this.authenticodeSize = this.#signedData(content, this.#chainBelowRoot, attributes, blank).length;
  }

  /** The Authenticode signature of the PE image with this SHA-256 image hash. */
  async authenticode(imageHash: Uint8Array): Promise<Uint8Array> {
    const { content, attributes } = indirectData(imageHash);
    const key = await (this.#webKey ??= importSigningKey(this.#key));
    const signature = await crypto.subtle.sign(RSA_SHA256, key, new Uint8Array(attributes));
    return this.#signedData(content, this.#chainBelowRoot, attributes, new Uint8Array(signature));
  }

  /** A detached signature, with the root certificate and without signed attributes, as iPXE needs. */
  detached(sha256: Uint8Array): Uint8Array {
    // Without attributes the file's own digest is signed, and Web Crypto cannot sign a precomputed digest.
    const signature = privateEncrypt(this.#key, sequence(SHA256, octets(sha256)));
    return this.#signedData(sequence(DATA), this.#chain, undefined, signature);
  }

  #signedData(
    content: Uint8Array,
    chain: Uint8Array[],
    attributes: Uint8Array | undefined,
    signature: Uint8Array,
  ): Uint8Array {
    const signed = attributes ? [context(0, bodyOf(attributes))] : [];
    const signer = sequence(VERSION, this.#issuerAndSerial, SHA256, ...signed, RSA, octets(signature));
    return sequence(
      SIGNED_DATA,
      context(0, sequence(VERSION, set(SHA256), content, context(0, ...chain), set(signer))),
    );
  }
}

function indirectData(imageHash: Uint8Array): { content: Uint8Array; attributes: Uint8Array } {
  const data = sequence(SPC_PE_IMAGE, sequence(SHA256, octets(imageHash)));
  const digest = createHash("sha256").update(bodyOf(data)).digest();
  return {
    content: sequence(SPC_INDIRECT_DATA, context(0, data)),
    attributes: set(sequence(CONTENT_TYPE, set(SPC_INDIRECT_DATA)), sequence(MESSAGE_DIGEST, set(octets(digest)))),
  };
}

function rsaKey(source: string | KeyObject): KeyObject {
  const key = typeof source === "string" ? createPrivateKey(source) : source;
  if (key.asymmetricKeyType === "rsa") return key;
  throw new PkiError(`the signing key is ${key.asymmetricKeyType?.toUpperCase()}, and firmware accepts only RSA`);
}
