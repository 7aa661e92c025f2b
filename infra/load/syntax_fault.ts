import { lineAt } from "../fault.ts";

export class SyntaxFault extends Error {
  override name = "SyntaxFault";
  readonly line: number;

  constructor(message: string, text: string, offset: number) {
    super(message);
    this.line = lineAt(text, offset);
  }
}
