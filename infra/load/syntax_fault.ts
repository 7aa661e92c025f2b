import { lineAt } from "../fault.ts";

/** What copying from a web page leaves behind, and a parser's own message would not name. */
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
