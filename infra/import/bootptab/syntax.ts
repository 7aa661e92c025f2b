import { type Place, quoted, type Source, SourceError } from "../source.ts";

/** `tag=value`, `tag` alone, or `tag@`. */
export interface Field {
  readonly tag: string;
  readonly value?: string;
  readonly isQuoted?: boolean;
  readonly removes?: boolean;
  readonly place: Place;
}

export interface Entry {
  readonly name: string;
  readonly fields: readonly Field[];
  readonly place: Place;
}

interface Piece {
  text: string;
  isQuoted: boolean;
  line: number;
}

/** Reads CMU's termcap-like entries. */
export function parseEntries({ file, text }: Source): Entry[] {
  const entries: Entry[] = [];
  let pieces: Piece[] = [];
  const finish = (): void => {
    const [name, ...rest] = pieces;
    pieces = [];
    if (!name) return;
    const place = { file, line: name.line };
    if (!/^[^\s=]+$/.test(name.text.trim()) || !rest.length) {
      throw new SourceError(
        place,
        `expected a host name and a colon, not ${quoted(name.text.trim())}; is a \\ missing on the line above?`,
      );
    }
    const fields = rest.filter((piece) => piece.text.trim()).map((piece) => toField(piece, file));
    entries.push({ name: name.text.trim(), fields, place });
  };
  for (const [index, raw] of text.split("\n").entries()) {
    const line = raw.trim();
    if (line.startsWith("#")) continue;
    const continued = line.endsWith("\\");
    if (line) split(continued ? line.slice(0, -1) : line, pieces, { file, line: index + 1 });
    if (!continued) finish();
  }
  finish();
  return entries;
}

/** Adds a line's text to the pieces between colons. */
function split(line: string, pieces: Piece[], place: Place): void {
  const start = (): number => pieces.push({ text: "", isQuoted: false, line: place.line });
  if (!pieces.length) start();
  else if (!pieces.at(-1)!.text.trim()) pieces.at(-1)!.line = place.line;
  else pieces.at(-1)!.text += " ";
  let inQuotes = false;
  // bootptab's manual does not allow colons in a MAC, but real files have them.
  for (const [token] of line.matchAll(/(?<=ha=)(?:[0-9a-f]{1,2}:){5}[0-9a-f]{1,2}(?![^:\s])|\\?[^]/gi)) {
    const piece = pieces.at(-1)!;
    if (token === '"') [inQuotes, piece.isQuoted] = [!inQuotes, true];
    else if (token === ":" && !inQuotes) start();
    else piece.text += token.length === 2 ? token[1] : token;
  }
  if (inQuotes) throw new SourceError(place, "a quoted value is not closed");
}

function toField({ text, isQuoted, line }: Piece, file: string): Field {
  const place = { file, line };
  const match = /^([a-z]{2}|t\d{1,3})\s*(?:(@)|=(.*))?$/is.exec(text.trim());
  if (!match) throw new SourceError(place, `expected a tag such as "ip=192.0.2.10", not ${quoted(text.trim())}`);
  const tag = match[1].toLowerCase().replace(/^t0*(?=\d)/, "T");
  return { tag, value: match[3]?.trim(), isQuoted, removes: Boolean(match[2]), place };
}
