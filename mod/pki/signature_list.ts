import { Buffer } from "node:buffer";

// GUIDs in their byte order on the wire.
const X509_TYPE = "a159c0a5e494a74a87b5ab155c2bf072";
const OWNER = "6d0017b00a4cb84e9d3b51c7e2a6f084";
const LIST_HEADER = 28;
const OWNER_SIZE = 16;

/** DER certificates as EFI signature lists, the format of `db`, `MokList` and `TlsCaCertificate`: one list each. */
export function encodeSignatureList(certificates: readonly Uint8Array[]): Uint8Array {
  return new Uint8Array(Buffer.concat(certificates.flatMap((der) => {
    const header = Buffer.alloc(LIST_HEADER + OWNER_SIZE);
    header.write(X509_TYPE, 0, "hex");
    header.writeUInt32LE(header.length + der.length, 16);
    header.writeUInt32LE(OWNER_SIZE + der.length, 24);
    header.write(OWNER, LIST_HEADER, "hex");
    return [header, der];
  })));
}
