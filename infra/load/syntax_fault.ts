import { lineAt } from "../fault.ts";

/** Characters that come from pasting out of a web page. A parser's own message would not point them out. */
const LOOKALIKES: readonly [RegExp, string][] = [
  [/^```/, "; remove the Markdown fence"],
  [/[^\S \t]/, "; the line holds a no-break or other special space"],
  [/[\u2018\u2019\u201c\u201d]/, "; the line holds curly quotes"],
];

export class SyntaxFault extends Error {
  override name = "SyntaxFault";
  readonly line: number;

  constructor(message: string, text: string, offset: number) {
    const line = text.slice(text.lastIndexOf("\n", offset - 1) + 1, offset + 200).split("\n")[0];
    super(message + (LOOKALIKES.find(([pattern]) => pattern.test(line))?.[1] ?? ""));
    this.line = lineAt(text, offset);
  }
}
