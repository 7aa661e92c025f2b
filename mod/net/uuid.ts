import { Buffer } from "node:buffer";

/** Reads a UUID with or without dashes and braces, and gives it in lower case with dashes. */
export function parseUuid(text: string): string | undefined {
  if (text.length < 32) return undefined;
  const hex = text.trim().toLowerCase().replace(/^\{(.*)\}$/, "$1").replaceAll("-", "");
  return /^[0-9a-f]{32}$/.test(hex) ? dashed(hex) : undefined;
}

export function formatUuid(bytes: Uint8Array): string {
  return dashed(Buffer.from(bytes).toString("hex"));
}

export function uuidBytes(uuid: string): Uint8Array {
  return Buffer.from(uuid.replaceAll("-", ""), "hex");
}

/** SMBIOS and DHCP option 97 hold the first three fields little-endian. The swap is its own inverse. */
export function swapUuid(uuid: string): string {
  return uuid.replace(/^(..)(..)(..)(..)-(..)(..)-(..)(..)/, "$4$3$2$1-$6$5-$8$7");
}

/** Placeholder UUIDs, reported by boards whose maker set none. They do not identify a machine. */
export function isPlaceholderUuid(uuid: string): boolean {
  return /^([0-]+|[f-]+|03000200-0400-0500-0006-000700080009)$/.test(uuid);
}

function dashed(hex: string): string {
  return `${hex.slice(0, 8)}-${hex.slice(8, 12)}-${hex.slice(12, 16)}-${hex.slice(16, 20)}-${hex.slice(20)}`;
}
