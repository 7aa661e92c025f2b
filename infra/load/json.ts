import { messageOf } from "../../mod/text/printable.ts";
import { MAX_DEPTH } from "./plain.ts";
import { SyntaxFault } from "./syntax_fault.ts";

/** Reads JSON, and refuses a repeated key, whose first value `JSON.parse` would silently drop. */
export function parseJson(text: string): unknown {
  const open: Set<string>[] = [];
  for (const match of text.matchAll(/("[^"\\]*(?:\\.[^"\\]*)*")(\s*:)?|[{}[\]]/g)) {
    const [token, key, colon] = match;
    if (token === "{" || token === "[") open.push(new Set());
    else if (!key) open.pop();
    else if (colon && open.at(-1)?.has(key)) throw new SyntaxFault(`the key ${key} is given twice`, text, match.index);
    else if (colon) open.at(-1)?.add(key);
    if (open.length > MAX_DEPTH) throw new SyntaxFault(`the file nests more than ${MAX_DEPTH} deep`, text, match.index);
  }
  try {
    return JSON.parse(text);
  } catch (error) {
    // V8 gives the position only in its message, and gives none for a character that cannot start a value.
    const stray = text.matchAll(/"[^"\\]*(?:\\.[^"\\]*)*"|true|false|null|([^ \t\n\d{}[\]:,.eE+-])/g).find((match) =>
      match[1]
    );
    const position = Number(/position (\d+)/.exec(messageOf(error))?.[1] ?? stray?.index ?? text.search(/,\s*[\]}]|$/));
    const cause = messageOf(error).replace(/( in JSON)? at position.*|, (\.\.\.)?".*/s, "");
    throw new SyntaxFault(`not valid JSON: ${cause}`, text, position);
  }
}
