import { X509Certificate } from "node:crypto";
import { Buffer } from "node:buffer";
import { bodyOf, childrenOf, oid } from "./der.ts";
import { PkiError } from "./error.ts";
import { pemToDer } from "./pem.ts";

export type Purpose = "server" | "signing";

export interface CertificateDescription {
  readonly subject: string;
  readonly issuer: string;
  /** Alternative names: DNS names, and IP addresses in their shortest form. */
  readonly names: string[];
  readonly notBefore: Date;
  readonly notAfter: Date;
  /** `rsa`, `ec`, `ed25519`... */
  readonly keyType: string;
  readonly keyBits: number | undefined;
  /** SHA-256, as colon-separated hex. */
  readonly fingerprint: string;
  readonly warnings: string[];
}

export const CODE_SIGNING = "1.3.6.1.5.5.7.3.3";
export const SERVER_AUTH = "1.3.6.1.5.5.7.3.1";
export const DAY = 86_400_000;

/** The certificates of a PEM chain; there is at least one. */
export function parseChain(pem: string): X509Certificate[] {
  const blocks = pemToDer(pem);
  if (blocks.length === 0) throw new PkiError("it holds no PEM certificate (-----BEGIN CERTIFICATE-----)");
  return blocks.map((der, index) => {
    try {
      return new X509Certificate(der);
    } catch {
      throw new PkiError(`certificate ${index + 1} is damaged`);
    }
  });
}

/** The fields of a certificate that a signature quotes, or that `X509Certificate` does not show, as DER. */
export function fieldsOf(der: Uint8Array): Record<"serial" | "issuer" | "subject", Uint8Array> & {
  extension(id: string): Uint8Array | undefined;
} {
  const all = childrenOf(childrenOf(der)[0]);
  // Version 1 certificates leave the version out.
  const [serial, , issuer, , subject, , ...optional] = all[0][0] === 0xa0 ? all.slice(1) : all;
  const extension = (id: string): Uint8Array | undefined => {
    const list = optional.find((field) => field[0] === 0xa3);
    const found = list && childrenOf(bodyOf(list)).map(childrenOf).find(([name]) => equal(name, oid(id)));
    return found && bodyOf(found.at(-1)!);
  };
  return { serial, issuer, subject, extension };
}

export function isSelfIssued(der: Uint8Array): boolean {
  const { issuer, subject } = fieldsOf(der);
  return equal(issuer, subject);
}

/** Describes the first certificate of a chain, with warnings about the boot clients that will refuse it. */
export function describeCertificate(
  pem: string,
  purpose: Purpose = "server",
  now = new Date(),
): CertificateDescription {
  const chain = parseChain(pem);
  const [leaf] = chain;
  const { asymmetricKeyType, asymmetricKeyDetails } = leaf.publicKey;
  const curveBits = asymmetricKeyDetails?.namedCurve?.match(/\d{3}/)?.[0];
  const facts = {
    subject: oneLine(leaf.subject),
    issuer: oneLine(leaf.issuer),
    names: alternativeNames(leaf.raw),
    notBefore: leaf.validFromDate,
    notAfter: leaf.validToDate,
    keyType: asymmetricKeyType ?? "unknown",
    keyBits: asymmetricKeyDetails?.modulusLength ?? (curveBits ? Number(curveBits) : undefined),
    fingerprint: leaf.fingerprint256,
  };
  const warnings = [
    ...dateWarnings(facts, now),
    ...(purpose === "server" ? serverWarnings : signingWarnings)(facts, leaf),
  ];
  if (!isSelfIssued(chain.at(-1)!.raw)) {
    warnings.push("the chain does not end with its root CA, which iPXE needs; append the root to the certificate file");
  }
  return { ...facts, warnings };
}

type Facts = Omit<CertificateDescription, "warnings">;

function* dateWarnings({ notBefore, notAfter }: Facts, now: Date): Iterable<string> {
  if (notAfter < now) yield `the certificate expired on ${dayOf(notAfter)}`;
  else if (+notAfter - +now < 30 * DAY) yield `the certificate expires on ${dayOf(notAfter)}`;
  if (notBefore > now) yield `the certificate is not valid before ${notBefore.toISOString()}`;
}

function* serverWarnings({ keyType, keyBits = 0, names }: Facts, leaf: X509Certificate): Iterable<string> {
  if (keyType !== "rsa") {
    yield `the key is ${keyType.toUpperCase()}, but most firmware and iPXE before 2.0 accept only RSA; use RSA-3072`;
  } else if (keyBits < 3072) {
    yield `UEFI firmware built on EDK2 2025.11 to 2026.05 refuses an RSA-${keyBits} key; use RSA-3072`;
  }
  if (names.length === 0) yield "the certificate has no alternative names, so it matches no URL with an IP address";
  if (hasUsage(leaf, SERVER_AUTH) === false) yield "the certificate's extended key usage leaves out serverAuth";
}

function* signingWarnings({ keyType, keyBits = 0 }: Facts, leaf: X509Certificate): Iterable<string> {
  if (keyType !== "rsa") yield `the key is ${keyType.toUpperCase()}, and Secure Boot accepts only RSA`;
  else if (keyBits !== 2048) yield `UEFI requires only RSA-2048 of firmware, so some may refuse an RSA-${keyBits} key`;
  const keyUsage = fieldsOf(leaf.raw).extension("2.5.29.15");
  if (!keyUsage || !(bodyOf(keyUsage)[1] & 0x80) || !hasUsage(leaf, CODE_SIGNING)) {
    yield "iPXE's imgverify needs the key usage digitalSignature and the extended key usage codeSigning";
  }
}

/** Undefined when the certificate lists no extended key usage at all. */
function hasUsage(leaf: X509Certificate, usage: string): boolean | undefined {
  const usages = fieldsOf(leaf.raw).extension("2.5.29.37");
  return usages && childrenOf(usages).some((entry) => equal(entry, oid(usage)));
}

function alternativeNames(der: Uint8Array): string[] {
  const extension = fieldsOf(der).extension("2.5.29.17");
  return (extension ? childrenOf(extension) : []).flatMap((name) => {
    const body = Buffer.from(bodyOf(name));
    if (name[0] === 0x82) return [body.toString("latin1")];
    if (name[0] === 0x87 && body.length === 4) return [body.join(".")];
    if (name[0] === 0x87 && body.length === 16) return [shortIpv6(body.toString("hex").match(/.{4}/g)!.join(":"))];
    return [];
  });
}

export function shortIpv6(address: string): string {
  return new URL(`https://[${address}]`).hostname.slice(1, -1);
}

export function dayOf(date: Date): string {
  return date.toISOString().slice(0, 10);
}

function oneLine(name: string | undefined): string {
  return (name ?? "").replaceAll("\n", ", ");
}

function equal(a: Uint8Array, b: Uint8Array): boolean {
  return Buffer.compare(a, b) === 0;
}
