export class TextError extends Error {
  override name = "TextError";
}

export interface DecodedText {
  /** Without a byte-order mark, and with every line ending as LF. */
  readonly text: string;
  /** `windows-1252` is a guess, made when the bytes are not UTF-8: callers should say so. */
  readonly encoding: "utf-8" | "utf-16le" | "utf-16be" | "windows-1252";
}

/**
 * Decodes a text file in any of the encodings that editors commonly save. All of a user's text files go through this.
 */
export function decodeText(bytes: Uint8Array): DecodedText {
  let encoding = markedEncoding(bytes);
  let text: string;
  try {
    text = new TextDecoder(encoding, { fatal: true }).decode(bytes);
  } catch {
    if (encoding !== "utf-8" || bytes[0] === 0xef) throw new TextError(`the file is damaged ${encoding.toUpperCase()}`);
    assertUnmixed(bytes);
    encoding = "windows-1252";
    text = new TextDecoder(encoding).decode(bytes);
  }
  if (text.includes("\0")) throw new TextError("the file holds NUL bytes, so it is not text; save it as UTF-8");
  // DOS tools end a file with Ctrl-Z.
  if (text.endsWith("\x1a")) text = text.slice(0, -1);
  return { text: text.replace(/^\ufeff+/, "").replace(/\r+\n|\r/g, "\n"), encoding };
}

/** Reads and decodes a file, refusing at once one larger than `maxBytes`. */
export function readTextFile(path: string, maxBytes: number): DecodedText {
  assertTextFile(Deno.statSync(path), maxBytes);
  return decodeText(Deno.readFileSync(path));
}

export function assertTextFile({ size, isDirectory }: Deno.FileInfo, maxBytes: number): void {
  if (isDirectory) throw new TextError("it is a folder, not a file");
  if (size > maxBytes) throw new TextError(`the file has ${size} bytes and the limit is ${maxBytes}`);
}

/** Refuses UTF-8 with a stray invalid byte: decoding it as windows-1252 would garble all its other accented letters. */
function assertUnmixed(bytes: Uint8Array): void {
  const loose = new TextDecoder().decode(bytes);
  if (!/[^\p{ASCII}\ufffd]/u.test(loose)) return;
  const line = loose.slice(0, loose.indexOf("\ufffd")).split("\n").length;
  throw new TextError(`line ${line} is not UTF-8, though other text in the file is; save the whole file as UTF-8`);
}

function markedEncoding(bytes: Uint8Array): DecodedText["encoding"] {
  if (bytes[0] === 0xff && bytes[1] === 0xfe) return "utf-16le";
  if (bytes[0] === 0xfe && bytes[1] === 0xff) return "utf-16be";
  // Detect UTF-16 without a byte-order mark by the zero byte in each of its first two characters.
  if (bytes[0] && bytes[1] === 0 && bytes[2] && bytes[3] === 0) return "utf-16le";
  if (bytes[0] === 0 && bytes[1] && bytes[2] === 0 && bytes[3]) return "utf-16be";
  return "utf-8";
}
