// Loaded on demand: the certificate library is large, and is needed only when a certificate is made.
import "reflect-metadata";
import * as x509 from "@peculiar/x509";
import { createHash, createPublicKey, type KeyObject, randomBytes } from "node:crypto";
import { isIP } from "node:net";
import { CODE_SIGNING, DAY, SERVER_AUTH } from "./certificate.ts";
import type { Identity } from "./identity.ts";
import { derToPem, pemToDer } from "./pem.ts";
import { importSigningKey } from "./signer.ts";

// Backdated, because a machine with a flat clock battery starts in the year its firmware was built, or earlier.
const NOT_BEFORE = new Date("2000-01-01T00:00:00Z");
// These two are enrolled in firmware by hand, so they must outlive the hardware.
const ENROLLED_DAYS = 30 * 365;
const SERVER_DAYS = 2 * 365;

const { KeyUsageFlags: Usage } = x509;

export function issueCa(key: KeyObject, now: Date): Promise<string> {
  return issue(key, undefined, `Bootloom CA ${shortId(key)}`, +now + ENROLLED_DAYS * DAY, [
    new x509.BasicConstraintsExtension(true, undefined, true),
    new x509.KeyUsagesExtension(Usage.keyCertSign | Usage.cRLSign, true),
  ]);
}

export function issueServer(key: KeyObject, ca: Identity, names: readonly string[], now: Date): Promise<string> {
  // The common name is deliberately not a host name, because iPXE would accept the certificate for that host.
  return issue(key, ca, "Bootloom server", +now + SERVER_DAYS * DAY, [
    new x509.BasicConstraintsExtension(false, undefined, true),
    new x509.KeyUsagesExtension(Usage.digitalSignature | Usage.keyEncipherment, true),
    new x509.ExtendedKeyUsageExtension([SERVER_AUTH]),
    new x509.SubjectAlternativeNameExtension(
      names.map((value): x509.JsonGeneralName => ({ type: isIP(value) ? "ip" : "dns", value })),
    ),
  ]);
}

export function issueSigning(key: KeyObject, ca: Identity, now: Date): Promise<string> {
  return issue(key, ca, `Bootloom signing ${shortId(key)}`, +now + ENROLLED_DAYS * DAY, [
    new x509.BasicConstraintsExtension(false, undefined, true),
    new x509.KeyUsagesExtension(Usage.digitalSignature, true),
    new x509.ExtendedKeyUsageExtension([CODE_SIGNING]),
  ]);
}

/** The new certificate followed by its CA's chain. Without a CA it signs itself. */
async function issue(
  key: KeyObject,
  ca: Identity | undefined,
  commonName: string,
  notAfter: number,
  extensions: x509.Extension[],
): Promise<string> {
  const publicKey = new x509.PublicKey(publicDer(key));
  const issuer = ca && new x509.X509Certificate(new Uint8Array(pemToDer(ca.cert)[0]));
  const issuerKeyId = issuer?.getExtension(x509.SubjectKeyIdentifierExtension)?.keyId;
  const certificate = await x509.X509CertificateGenerator.create({
    serialNumber: `4${randomBytes(16).toString("hex").slice(1)}`,
    subject: `CN=${commonName}`,
    issuer: issuer?.subjectName ?? `CN=${commonName}`,
    notBefore: NOT_BEFORE,
    notAfter: new Date(notAfter),
    publicKey,
    signingKey: await importSigningKey(ca?.key ?? key),
    extensions: [
      ...extensions,
      await x509.SubjectKeyIdentifierExtension.create(publicKey),
      ...issuerKeyId ? [new x509.AuthorityKeyIdentifierExtension(issuerKeyId)] : [],
    ],
  });
  return derToPem(new Uint8Array(certificate.rawData)) + (ca?.cert ?? "");
}

/** Distinguishes one installation's certificates from another's in a firmware menu. */
function shortId(key: KeyObject): string {
  return createHash("sha256").update(publicDer(key)).digest("hex").slice(0, 8);
}

function publicDer(key: KeyObject): Uint8Array<ArrayBuffer> {
  return new Uint8Array(createPublicKey(key).export({ type: "spki", format: "der" }));
}
