// JSON of any size, read and written in small steps. One `JSON.parse` of a large fleet would stall a service.
import type { Steps } from "./pace.ts";

/** A step reads at most this many characters. */
const WINDOW = 8192;
/** A step writes at most this many values. */
const VALUES_PER_STEP = 200;
const SPACE = /[ \t\r\n]*/y;
const LITERAL = /[^,\]} \t\r\n]*/y;
const STRING_PART = /(?:[^"\\]{1,64}|\\u.{4}|\\[^u]){0,64}/y;
const [QUOTE, BACKSLASH, OPEN_LIST, CLOSE_LIST, OPEN_OBJECT, CLOSE_OBJECT] = new TextEncoder().encode('"\\[]{}');

export class NestingError extends Error {
  override name = "NestingError";
}

/**
 * `JSON.parse` for a text that came in pieces. It empties `pieces` as it goes, to free them. Throws `SyntaxError`, or
 * `NestingError` for lists and objects that nest more than `maxDepth` deep.
 */
export function* parseInSteps(pieces: string[], maxDepth: number = Infinity): Steps<unknown> {
  const reader = new Reader(pieces);
  const value = yield* reader.value(maxDepth);
  if (yield* reader.peek()) throw new SyntaxError("there is text after the value");
  return value;
}

/** Gives each value that fits in the window to `JSON.parse`, and takes only the larger ones apart itself. */
class Reader {
  #text = "";
  #at = 0;
  #taken = 0;

  constructor(readonly pieces: string[]) {}

  /** Skips white space, and gives the next character, or "" at the end. */
  *peek(): Steps<string> {
    while (true) {
      this.#fill();
      const next = this.#text.charAt(this.#at);
      if (next > " " || !this.#take(SPACE)) return next;
      yield;
    }
  }

  *value(depthLeft: number): Steps<unknown> {
    const first = yield* this.peek();
    if (first !== "{" && first !== "[" && first !== '"') return JSON.parse(this.#take(LITERAL));
    const [start, end] = [this.#at, this.#endInWindow(depthLeft)];
    if (end) return JSON.parse(this.#text.slice(start, this.#at = end));
    this.#at++;
    yield;
    return yield* first === '"' ? this.#longString() : this.#members(first === "[", depthLeft - 1);
  }

  *#members(isList: boolean, depthLeft: number): Steps<unknown> {
    const list: unknown[] = [];
    const object: Record<string, unknown> = {};
    const close = isList ? "]" : "}";
    if ((yield* this.peek()) !== close) {
      do {
        if (isList) list.push(yield* this.value(depthLeft));
        else {
          const key = yield* this.value(depthLeft);
          if (typeof key !== "string" || !(yield* this.#skip(":"))) throw new SyntaxError("expected a key and a colon");
          object[key] = yield* this.value(depthLeft);
        }
        yield;
      } while (yield* this.#skip(","));
    }
    if (!(yield* this.#skip(close))) throw new SyntaxError(`expected a comma or ${close}`);
    return isList ? list : object;
  }

  *#longString(): Steps<string> {
    let value = "";
    for (let part; (part = this.#take(STRING_PART)); yield) value += JSON.parse(`"${part}"`);
    if (this.#text[this.#at++] !== '"') throw new SyntaxError("a string does not end");
    return value;
  }

  *#skip(sign: string): Steps<boolean> {
    const isNext = (yield* this.peek()) === sign;
    if (isNext) this.#at++;
    return isNext;
  }

  /** The offset after the string, list or object that starts here, or undefined if that is beyond the window. */
  #endInWindow(depthLeft: number): number | undefined {
    const text = this.#text;
    let [depth, isInString] = [0, false];
    for (let at = this.#at, limit = Math.min(at + WINDOW, text.length); at < limit; at++) {
      const code = text.charCodeAt(at);
      if (code === QUOTE) isInString = !isInString;
      else if (isInString) at += code === BACKSLASH ? 1 : 0;
      else if (code === OPEN_LIST || code === OPEN_OBJECT) depth++;
      else if (code === CLOSE_LIST || code === CLOSE_OBJECT) depth--;
      if (depth > depthLeft) throw new NestingError("the value is nested too deep");
      if (depth === 0 && !isInString) return at + 1;
    }
  }

  #take(pattern: RegExp): string {
    this.#fill();
    pattern.lastIndex = this.#at;
    const [found] = pattern.exec(this.#text)!;
    this.#at += found.length;
    return found;
  }

  #fill(): void {
    while (this.#text.length - this.#at < WINDOW && this.#taken < this.pieces.length) {
      // `join` makes a flat string, which is faster to scan than the result of `+`.
      this.#text = [this.#text.slice(this.#at), this.pieces[this.#taken]].join("");
      this.#at = 0;
      this.pieces[this.#taken++] = "";
    }
  }
}

/** `JSON.stringify`, giving the text to `write` in pieces. */
export function* stringifyInSteps(value: unknown, write: (text: string) => void): Steps {
  if (roomAfter(value, VALUES_PER_STEP) > 0) return write(JSON.stringify(value) ?? "null");
  const isList = Array.isArray(value);
  let comma = "";
  write(isList ? "[" : "{");
  for (const key of isList ? value.keys() : Object.keys(value as object)) {
    const member = (value as Record<string | number, unknown>)[key];
    if (!isList && member === undefined) continue;
    write(isList ? comma : `${comma}${JSON.stringify(key)}:`);
    yield* stringifyInSteps(member, write);
    comma = ",";
    yield;
  }
  write(isList ? "]" : "}");
}

/** Subtracts the number of values in `value` from `room`, and stops counting below zero. */
function roomAfter(value: unknown, room: number): number {
  if (typeof value !== "object" || value === null || "toJSON" in value) return room - 1;
  for (const member of Array.isArray(value) ? value : Object.values(value)) {
    if ((room = roomAfter(member, room)) < 1) return -1;
  }
  return room - 1;
}
