import { printable } from "../text/printable.ts";

// deno-lint-ignore no-control-regex
const ESCAPES = /\x1b(?:\[[0-?]*[ -/]*[@-~]|[()][0-9A-Z]|[0-9=>c])/g;
// deno-lint-ignore no-control-regex
const CONTROLS = /[\x00-\x08\x0b-\x1f]/g;

/** What a program or a serial port has printed so far, which can be waited on. */
export class Transcript {
  #raw = "";
  #ended = false;
  #changed = Promise.withResolvers<void>();
  /** Settles when every source has closed. */
  readonly ended: Promise<void>;

  constructor(readonly name: string, ...sources: ReadableStream<Uint8Array>[]) {
    this.ended = Promise.all(sources.map((source) => this.#read(source))).then(() => {
      this.#ended = true;
      this.#changed.resolve();
    });
  }

  /** The text without terminal escapes and carriage returns. */
  get text(): string {
    return this.#raw.replace(ESCAPES, "").replace(CONTROLS, "");
  }

  get raw(): string {
    return this.#raw;
  }

  tail(lines = 40): string {
    const shown = this.text.split("\n").filter((line) => line.trim()).slice(-lines);
    return shown.map((line) => `  | ${printable(line.replaceAll("\t", " ").slice(-400))}`).join("\n") || "  (nothing)";
  }

  /** Waits for the pattern anywhere after `from`, an earlier `text.length`. */
  waitFor(pattern: string | RegExp, timeoutMs = 30_000, from = 0): Promise<RegExpMatchArray> {
    const wanted = typeof pattern === "string" ? new RegExp(RegExp.escape(pattern)) : pattern;
    const what = typeof pattern === "string" ? JSON.stringify(pattern) : String(pattern);
    return this.until(() => this.text.slice(from).match(wanted), what, timeoutMs);
  }

  /** Calls `find` after each new piece of output, until it finds something. */
  async until<T>(find: () => T | null | undefined, what: string, timeoutMs: number): Promise<T> {
    const late = Promise.withResolvers<"late">();
    const timer = setTimeout(() => late.resolve("late"), timeoutMs);
    try {
      while (true) {
        const found = find();
        if (found !== null && found !== undefined) return found;
        if (this.#ended) throw new Error(`${this.name} ended without printing ${what}:\n${this.tail()}`);
        if (await Promise.race([late.promise, this.#changed.promise]) === "late") {
          throw new Error(`${this.name} did not print ${what} in ${timeoutMs / 1000} s:\n${this.tail()}`);
        }
      }
    } finally {
      clearTimeout(timer);
    }
  }

  /** Every line from the first, as it is completed, without terminal escapes. */
  async *lines(): AsyncGenerator<string> {
    let start = 0;
    while (start < this.#raw.length || !this.#ended) {
      const newline = this.#raw.indexOf("\n", start);
      if (newline < 0 && !this.#ended) {
        await this.#changed.promise;
        continue;
      }
      const end = newline < 0 ? this.#raw.length : newline;
      yield this.#raw.slice(start, end).replace(ESCAPES, "").replace(CONTROLS, "");
      start = end + 1;
    }
  }

  async #read(source: ReadableStream<Uint8Array>): Promise<void> {
    const decoder = new TextDecoder();
    for await (const chunk of source) {
      this.#raw += decoder.decode(chunk, { stream: true });
      this.#changed.resolve();
      this.#changed = Promise.withResolvers();
    }
  }
}
