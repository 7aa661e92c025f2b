import { Buffer } from "node:buffer";
import { PkiError } from "./error.ts";

/** The DER of each block with this label, in order. Text around the blocks is ignored, as OpenSSL ignores it. */
export function pemToDer(pem: string, label = "CERTIFICATE"): Uint8Array[] {
  return pem.split(`-----BEGIN ${label}-----`).slice(1).map((block) => {
    const end = block.indexOf(`-----END ${label}-----`);
    const base64 = block.slice(0, end).replace(/\s/g, "");
    if (end < 0 || !/^[A-Za-z0-9+/]+={0,2}$/.test(base64)) {
      throw new PkiError(`a ${label} block is damaged or cut short`);
    }
    return new Uint8Array(Buffer.from(base64, "base64"));
  });
}

export function derToPem(der: Uint8Array, label = "CERTIFICATE"): string {
  const lines = Buffer.from(der).toString("base64").replace(/.{1,64}/g, "$&\n");
  return `-----BEGIN ${label}-----\n${lines}-----END ${label}-----\n`;
}
