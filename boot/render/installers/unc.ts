import { matching } from "./checks.ts";

export interface UncPath {
  /** `\\server\share` */
  readonly root: string;
  readonly share: string;
  /** The whole path, with backslashes and none at the end. */
  readonly path: string;
}

export function parseUnc(key: string, text: string): UncPath {
  matching(key, text, /^[\\/]{2}[\w.-]+[\\/][^\\/"<>|?*:\p{Cc}][^"<>|?*:\p{Cc}]*$/u, 'a path such as "//server/share"');
  const parts = text.split(/[\\/]+/).filter(Boolean);
  return { root: `\\\\${parts[0]}\\${parts[1]}`, share: parts[1], path: `\\\\${parts.join("\\")}` };
}

/** Returns a full UNC path as it is, and resolves any other path against `base`. */
export function underShare(key: string, text: string, base: UncPath): string {
  return parseUnc(key, /^[\\/]{2}/.test(text) ? text : `${base.path}\\${text}`).path;
}
