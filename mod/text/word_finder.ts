/** Finds any of many strings in a text, in a time that does not depend on how many there are. */
export class WordFinder {
  readonly #words = new Set<string>();
  /** The lengths of the words that begin with each character, or with each pair of characters. Longest first. */
  readonly #lengths = new Map<number, number[]>();

  add(word: string): void {
    if (!word || this.#words.has(word)) return;
    this.#words.add(word);
    const key = word.length === 1 ? word.charCodeAt(0) : pairAt(word, 0);
    const lengths = this.#lengths.get(key) ?? [];
    if (!lengths.includes(word.length)) this.#lengths.set(key, [...lengths, word.length].sort((a, b) => b - a));
  }

  /** Words that overlap are replaced as one, so that no part of either is left. */
  replaceAll(text: string, replacement: string): string {
    if (this.#words.size === 0) return text;
    let result = "";
    let copied = 0;
    for (let at = 0; at < text.length; at++) {
      const length = this.#lengthAt(text, at);
      if (!length) continue;
      if (at >= copied) result += text.slice(copied, at) + replacement;
      copied = Math.max(copied, at + length);
    }
    return result + text.slice(copied);
  }

  #lengthAt(text: string, at: number): number | undefined {
    const longer = this.#lengths.get(pairAt(text, at));
    const length = longer?.find((length) => this.#words.has(text.slice(at, at + length)) && at + length <= text.length);
    return length ?? this.#lengths.get(text.charCodeAt(at))?.[0];
  }
}

/** Negative, so that it differs from the code of any one character. */
function pairAt(text: string, at: number): number {
  return ~((text.charCodeAt(at) & 0x3fff) << 16 | text.charCodeAt(at + 1));
}
