/** The syntax that ISC's configuration and lease files share: words, then `;` or a block. */
import { Buffer } from "node:buffer";
import { LIMITS, type Place, quoted, type Source, SourceError } from "../source.ts";

export interface Token {
  readonly text: string;
  /** In lower case. Empty for a quoted string, so that a string is never mistaken for a keyword. */
  readonly word: string;
  readonly line: number;
}

export interface Statement {
  readonly tokens: readonly Token[];
  readonly block?: Statement[];
  readonly place: Place;
}

const TOKEN =
  /\s+|#[^\n]*|"[^"\\\n]*(?:\\[^][^"\\\n]*){0,5000}"|[!~]=|~~|[;{}(),="]|[^\s;{}(),="#]+?(?=[\s;{}(),="#]|[!~]=|~~|$)/y;
/** One of these at the start of a line inside another statement means that a semicolon is missing. */
const STARTS =
  /^(option|filename|next-server|range|subnet|host|group|class|pool|hardware|fixed-address|(default|max)-lease-time|allow|deny|include|lease|ends|binding)$/;
const EXPRESSIONS = /^(if|elsif|else|match|set|log|spawn|execute|switch)$/;

export function parseStatements({ file, text }: Source): Statement[] {
  const open: Statement[] = [{ tokens: [], block: [], place: { file, line: 0 } }];
  const pattern = new RegExp(TOKEN);
  let tokens: Token[] = [];
  let line = 1;
  const missing = (): SourceError =>
    new SourceError({ file, line: tokens.at(-1)!.line }, `expected ";" after ${quoted(textOf(tokens))}`);
  while (pattern.lastIndex < text.length) {
    const [raw] = pattern.exec(text)!;
    const first = tokens[0]?.word;
    // The type in an option's definition has braces of its own.
    const isDefinition = first === "option" && tokens[2]?.word === "code";
    if (raw === '"') throw new SourceError({ file, line }, "a quoted string is not closed");
    if (raw === ";" || raw === "{" && !isDefinition) {
      const statement = { tokens, block: raw === "{" ? [] : undefined, place: { file, line: tokens[0]?.line ?? line } };
      if (tokens.length) open.at(-1)!.block!.push(statement);
      else if (raw === "{") throw new SourceError(statement.place, 'expected a declaration before "{"');
      if (raw === "{" && open.push(statement) > LIMITS.nesting) {
        throw new SourceError(statement.place, `blocks are nested more than ${LIMITS.nesting} deep`);
      }
      tokens = [];
    } else if (raw === "}" && !isDefinition) {
      if (tokens.length) throw missing();
      if (open.pop() && !open.length) throw new SourceError({ file, line }, 'this "}" closes nothing');
    } else if (!/^[\s#]/.test(raw)) {
      const token = raw[0] === '"'
        ? { text: raw.slice(1, -1), word: "", line }
        : { text: raw, word: raw.toLowerCase(), line };
      const previous = tokens.at(-1);
      if (
        previous && previous.line < line && STARTS.test(token.word) && !EXPRESSIONS.test(first) &&
        !/^[(,=]$/.test(previous.word)
      ) {
        throw missing();
      }
      tokens.push(token);
      const label = labelOf(tokens);
      if (label) {
        open.at(-1)!.block!.push({ tokens: label, place: { file, line: tokens[0].line } });
        tokens = [];
      }
    }
    for (let at = raw.indexOf("\n"); at >= 0; at = raw.indexOf("\n", at + 1)) line++;
  }
  if (tokens.length) throw missing();
  if (open.length > 1) {
    throw new SourceError(open.at(-1)!.place, `the "{" of ${quoted(textOf(open.at(-1)!.tokens))} is not closed`);
  }
  return open[0].block!;
}

/** `case VALUE:` and `default:` end at their colon, which is left off. */
function labelOf(tokens: readonly Token[]): Token[] | undefined {
  const last = tokens.at(-1)!;
  if (!last.word.endsWith(":") || !/^(case|default:?)$/.test(tokens[0].word)) return undefined;
  const bare = { ...last, text: last.text.slice(0, -1), word: last.word.slice(0, -1) };
  return [...tokens.slice(0, -1), ...bare.word ? [bare] : []];
}

/** Rewrites OMAPI's `supersede host-name = "a"` and `supersede server.filename = "b"` as ordinary statements. */
export function plainly(statement: Statement): Statement {
  const [verb, name, ...rest] = statement.tokens;
  if (verb.word !== "supersede" || !name) return statement;
  if (!name.word.startsWith("server.")) {
    const isText = rest.length === 2 && rest[0].word === "=" && name.word === "host-name";
    return { ...statement, tokens: [{ ...verb, text: "option", word: "option" }, name, ...rest.slice(Number(isText))] };
  }
  const word = name.word.slice("server.".length);
  const values = rest.map((token) => {
    const address = word === "next-server" && token.word.includes(":") ? bytesOf(token)?.join(".") : undefined;
    return address ? { ...token, text: address, word: address } : token;
  });
  return { ...statement, tokens: [{ ...name, text: word, word }, ...values] };
}

export function textOf(tokens: readonly Token[]): string {
  return tokens.slice(0, 60).map(({ text, word }) => word ? text : `"${text}"`).join(" ").replace(
    / (?=[,()])|(?<=\() /g,
    "",
  );
}

/** The bytes of a quoted string, with its escapes undone, or of hexadecimal octets between colons. */
export function bytesOf({ text, word }: Token): Buffer | undefined {
  if (word) {
    const octets = word.split(":");
    return octets.every((octet) => /^[0-9a-f]{1,2}$/.test(octet))
      ? Buffer.from(octets.map((octet) => parseInt(octet, 16)))
      : undefined;
  }
  const named: Record<string, string> = { t: "\t", r: "\r", n: "\n", b: "\b" };
  const plain = Buffer.from(text).toString("latin1").replace(
    /\\(?:([0-3][0-7]{0,2})|x([0-9a-f]{1,2})|([^]))/gi,
    (_, octal, hex, char) =>
      char ? named[char] ?? char : String.fromCharCode(octal ? parseInt(octal, 8) : parseInt(hex, 16)),
  );
  return Buffer.from(plain, "latin1");
}

export function stringOf(token: Token): string {
  return token.word ? token.text : bytesOf(token)!.toString();
}

/** The one value of a statement such as `next-server 192.0.2.1;` or `ping-check = 1;`. */
export function argumentOf({ tokens, place }: Statement): Token {
  const rest = tokens.slice(tokens[1]?.word === "=" ? 2 : 1);
  if (rest.length !== 1) throw new SourceError(place, `${tokens[0].text} needs one value and then ";"`);
  return rest[0];
}

export function isOn(token: Token): boolean {
  return /^(on|true|0?1)$/.test(token.word);
}
