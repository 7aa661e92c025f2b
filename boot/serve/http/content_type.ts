import { getMimeType } from "hono/utils/mime";

// UEFI's HTTP boot accepts only the first three types, and only without a parameter such as charset.
const BOOT_TYPES = new Map([
  ["efi", "application/efi"],
  ["iso", "application/vnd.efi-iso"],
  ["img", "application/vnd.efi-img"],
  ...["ipxe", "cfg", "ks", "sh", "yaml", "yml"].map((ending) => [ending, "text/plain; charset=utf-8"] as const),
]);

export function contentType(path: string): string {
  const name = path.toLowerCase().replace(/\.signed$/, "");
  return BOOT_TYPES.get(name.slice(name.lastIndexOf(".") + 1)) ?? getMimeType(name) ?? "application/octet-stream";
}
