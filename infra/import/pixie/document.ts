import { isNode, LineCounter, parseDocument } from "yaml";
import { messageOf } from "../../../mod/text/printable.ts";
import { SyntaxFault } from "../../load/syntax_fault.ts";
import { isRecord } from "../../values.ts";
import type { Context } from "../context.ts";
import { LIMITS, type Place, type Source, SourceError } from "../source.ts";

/** A part of a YAML file that knows its line. Every scalar is text, as Go reads it into a string. */
export class Part {
  private constructor(
    readonly value: unknown,
    readonly path: readonly (string | number)[],
    readonly placeOf: (path: Part["path"]) => Place,
  ) {}

  static parse({ file, text }: Source): Part {
    const deep = new RegExp(`(?:[[{] *){${LIMITS.nesting}}|(?:[-?] +){${LIMITS.nesting}}`).exec(text);
    if (deep) {
      throw new SourceError(
        { file, line: text.slice(0, deep.index).split("\n").length },
        `nested more than ${LIMITS.nesting} deep`,
      );
    }
    const lineCounter = new LineCounter();
    const document = parseDocument(text, {
      schema: "failsafe",
      merge: true,
      prettyErrors: false,
      logLevel: "error",
      lineCounter,
    });
    const [problem] = document.errors;
    if (problem) {
      const { line, message } = new SyntaxFault(problem.message, text, problem.pos[0]);
      throw new SourceError({ file, line }, message);
    }
    const placeOf = (path: Part["path"]): Place => {
      const node = document.getIn(path, true);
      if (isNode(node) && node.range) return { file, line: lineCounter.linePos(node.range[0]).line };
      return path.length ? placeOf(path.slice(0, -1)) : { file, line: 1 };
    };
    try {
      return new Part(document.toJS({ maxAliasCount: 10_000 }), [], placeOf);
    } catch (error) {
      throw new SourceError({ file, line: 0 }, messageOf(error));
    }
  }

  get place(): Place {
    return this.placeOf(this.path);
  }

  get text(): string {
    if (typeof (this.value ?? "") !== "string") this.#expected("text");
    return this.value as string ?? "";
  }

  get items(): Part[] {
    if (this.#isEmpty) return [];
    if (!Array.isArray(this.value)) this.#expected("a list");
    return this.value.map((item, index) => new Part(item, [...this.path, index], this.placeOf));
  }

  get entries(): [string, Part][] {
    if (this.#isEmpty) return [];
    if (!isRecord(this.value)) this.#expected("keys and values");
    return Object.entries(this.value).map(([key, item]) => [key, new Part(item, [...this.path, key], this.placeOf)]);
  }

  /** The named keys, in any letter case. Other keys are noted. */
  fields<K extends string>(keys: readonly K[], context: Context): Record<K, Part> {
    const fields = Object.fromEntries(keys.map((key) => [key, new Part(undefined, [...this.path, key], this.placeOf)]));
    for (const [key, part] of this.entries) {
      if (keys.includes(key.toLowerCase() as K)) fields[key.toLowerCase()] = part;
      else context.drop(part.place, key, "pixie has no such key");
    }
    return fields as Record<K, Part>;
  }

  get #isEmpty(): boolean {
    return [undefined, null, "", "~", "null"].includes(this.value as string);
  }

  #expected(what: string): never {
    throw new SourceError(this.place, `expected ${what} in ${this.path.join(".") || "the file"}`);
  }
}
