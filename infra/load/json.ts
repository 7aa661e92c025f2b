import { messageOf } from "../../mod/text/printable.ts";
import { MAX_DEPTH } from "./plain.ts";
import { SyntaxFault } from "./syntax_fault.ts";

/** Reads JSON, and refuses a repeated key, whose first value `JSON.parse` would drop without a word. */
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
    const position = /position (\d+)/.exec(messageOf(error));
    const message = `not valid JSON: ${messageOf(error).replace(/( in JSON)? at position.*/, "")}`;
    throw position ? new SyntaxFault(message, text, Number(position[1])) : new Error(message);
  }
}
