/** Turns the Go templates of pixie into Liquid. */
import { liquidText } from "../draft.ts";
import { LIMITS, type Place, quoted, SourceError } from "../source.ts";

/** How the translator queries and updates the fleet that is being built. */
export interface Scope {
  /** Whether a value of this variable has characters that Bootloom would escape, which pixie never does. */
  needsRaw(variable: string): boolean;
  /** Records a variable that needs an empty default: Go's `index` and conditions treat a missing one as empty text. */
  mayBeMissing(variable: string): void;
  /** The variable that holds `.Boot.Name`. */
  bootName(): string;
  drop(place: Place, text: string, why: string): void;
}

/** A word or string, or a list of them between brackets. */
type Node = string | Node[];

/** A Liquid value, and the filters after it. */
interface Value {
  readonly base: string;
  readonly filters: string;
  readonly raw: boolean;
  /** Its name, if it is one of pixie's variables. */
  readonly variable?: string;
}

class Unsupported extends Error {}

const TOKEN = /\s*("(?:[^"\\\n]|\\.){0,5000}"|`[^`]*`|\/\*[^]*?\*\/|\}\}|:=|[()|,=]|(?:[^\s()|,=:"`}])+|[^])/y;
const FILTERS = new Map([["urlquery", "url_encode"], ["html", "escape"], ["len", "size"]]);

export function toLiquid(text: string, start: Place, scope: Scope): string {
  const translator = new Translator(scope);
  const pattern = new RegExp(TOKEN);
  let [out, plain, at, line] = ["", "", 0, start.line];
  // A brace at the end of plain text must not join the tag that follows it.
  const flush = (): string => liquidText(plain).replace(/\{$/, '{{ "{" }}');
  for (let open = text.indexOf("{{"); open >= 0; open = text.indexOf("{{", at)) {
    const before = text.slice(at, open);
    line += before.split("\n").length - 1;
    const place = { file: start.file, line };
    const trimsBefore = /^-\s/.test(text.slice(open + 2, open + 4));
    pattern.lastIndex = open + (trimsBefore ? 3 : 2);
    const tokens: string[] = [];
    while (tokens.at(-1) !== "}}") {
      const token = pattern.exec(text)?.[1];
      if (token === undefined || tokens.length > 500) throw new SourceError(place, 'this "{{" is not closed');
      tokens.push(token);
    }
    tokens.pop();
    const action = text.slice(open, at = pattern.lastIndex);
    line += action.split("\n").length - 1;
    if (tokens.at(-1) === "-" && tokens.pop()) {
      for (; /\s/.test(text[at] ?? ""); at++) line += Number(text[at] === "\n");
    }
    plain += trimsBefore ? before.trimEnd() : before;
    try {
      const tag = translator.action(tokens, place);
      if (tag) [out, plain] = [out + flush() + tag, ""];
    } catch (error) {
      if (!(error instanceof Unsupported)) throw error;
      scope.drop(place, action, "it has no translation into Liquid, and stays as plain text for you to rewrite");
      plain += action;
    }
  }
  if (translator.blocks.length) throw new SourceError(translator.blocks.at(-1)!.place, "this block has no {{ end }}");
  return out + liquidText(plain + text.slice(at));
}

class Translator {
  /** `end` is missing for a block that could not be translated. */
  readonly blocks: { place: Place; end?: string; dot?: Value }[] = [];
  #locals = new Map<string, Value>();

  constructor(readonly scope: Scope) {}

  action(tokens: readonly string[], place: Place): string {
    if (tokens.length === 1 && tokens[0].startsWith("/*")) return "";
    const [word] = tokens;
    if (word === "end" || word === "else") {
      const block = word === "end" ? this.blocks.pop() : this.blocks.at(-1);
      if (!block) throw new SourceError(place, `this {{ ${word} }} belongs to no block`);
      if (!block.end) throw new Unsupported();
      block.dot = undefined;
      if (word === "end") return `{% ${block.end} %}`;
      if (tokens.length > 1 && (tokens[1] !== "if" || block.end !== "endif")) throw new Unsupported();
      return tokens.length === 1 ? "{% else %}" : `{% elsif ${this.#test(nest(tokens.slice(2), place), false)} %}`;
    }
    const nodes = nest(tokens, place);
    if (["if", "with", "range", "define", "block"].includes(word)) {
      const block: Translator["blocks"][number] = { place };
      if (this.blocks.push(block) > LIMITS.nesting) {
        throw new SourceError(place, `blocks are nested more than ${LIMITS.nesting} deep`);
      }
      if (word === "range") {
        if (!/^range \$\w+ , \$\w+ := \$?\.Vars$/.test(tokens.join(" "))) throw new Unsupported();
        const pair = `pair${this.blocks.length}`;
        [tokens[1], tokens[3]].forEach((name, index) =>
          this.#locals.set(name, { base: `${pair}[${index}]`, filters: "", raw: true })
        );
        this.scope.drop(place, "the order of range", "Go sorts the variables by name, and Liquid does not");
        block.end = "endfor";
        return `{% for ${pair} in vars %}`;
      }
      if (word !== "if" && word !== "with") throw new Unsupported();
      const tag = `{% if ${this.#test(nodes.slice(1), false)} %}`;
      if (word === "with") block.dot = this.#value(nodes.slice(1));
      block.end = "endif";
      return tag;
    }
    if (/^\$\w+$/.test(word) && (tokens[1] === ":=" || tokens[1] === "=")) {
      const { base, filters } = this.#value(nodes.slice(2));
      const name = `go_${word.slice(1)}`;
      this.#locals.set(word, { base: name, filters: "", raw: true });
      return `{% assign ${name} = ${base}${filters} %}`;
    }
    const { base, filters, raw } = this.#value(nodes);
    return `{{ ${base}${filters}${raw ? " | raw" : ""} }}`;
  }

  /** Liquid has no brackets and no "not", and reads "and" and "or" from the right. */
  #test(nodes: readonly Node[], negate: boolean, outer?: string): string {
    const [head, ...args] = nodes;
    if (Array.isArray(head) && !args.length) return this.#test(head, negate, outer);
    if (head === "not" && args.length === 1) return this.#test(args, !negate, outer);
    const join = (word: string, parts: (joint: string) => string[]): string => {
      const joint = (word === "and") === negate ? "or" : "and";
      if (outer && outer !== joint) throw new Unsupported();
      return parts(joint).join(` ${joint} `);
    };
    if ((head === "and" || head === "or") && args.length) {
      return join(
        head,
        (joint) => args.map((arg, index) => this.#test([arg], negate, index < args.length - 1 ? joint : outer)),
      );
    }
    if ((head === "eq" || head === "ne") && args.length > 1) {
      const [left, ...others] = args.map((arg) => this.#operand([arg]));
      const parts = others.map((right) => {
        // A fleet keeps its MACs in lower case, and pixie in upper case.
        return `${left} ${(head === "eq") === negate ? "!=" : "=="} ${
          left === "host.mac" ? right.toLowerCase() : right
        }`;
      });
      return parts.length === 1 ? parts[0] : join("or", () => parts);
    }
    return `${this.#operand(nodes)} ${negate ? "==" : "!="} ""`;
  }

  #operand(nodes: readonly Node[]): string {
    const { base, filters, variable } = this.#value(nodes);
    if (filters && base !== "host.mac") throw new Unsupported();
    if (variable !== undefined) this.scope.mayBeMissing(variable);
    return base;
  }

  #value(nodes: readonly Node[]): Value {
    const bar = nodes.lastIndexOf("|");
    if (bar >= 0) return this.#value([...nodes.slice(bar + 1), nodes.slice(0, bar)]);
    const [head, ...args] = nodes;
    if (!head) throw new Unsupported();
    if (!args.length) return Array.isArray(head) ? this.#value(head) : this.#word(head);
    if (head === "index" && args.length === 2 && /^\$?\.Vars$/.test(String(args[0])) && isString(args[1])) {
      this.scope.mayBeMissing(unquote(args[1]));
      return this.#variable(unquote(args[1]));
    }
    const filter = FILTERS.get(String(head));
    if (filter && args.length === 1) {
      const value = this.#value(args);
      return { ...value, filters: `${value.filters} | ${filter}`, raw: true };
    }
    let parts = args;
    if (head === "printf" && isString(args[0])) {
      const pieces = unquote(args[0]).split(/%[sv]/);
      if (pieces.length !== args.length || pieces.some((piece) => piece.includes("%"))) throw new Unsupported();
      parts = pieces.flatMap((
        piece,
        index,
      ) => [...index ? [args[index]] : [], ...piece ? [JSON.stringify(piece)] : []]);
    } else if (head !== "print") throw new Unsupported();
    const [first, ...rest] = (parts.length ? parts : ['""']).map((part) => this.#value([part]));
    if (rest.some(({ filters }) => filters)) throw new Unsupported();
    return {
      base: first.base,
      filters: first.filters + rest.map(({ base }) => ` | append: ${base}`).join(""),
      raw: true,
    };
  }

  #word(word: string): Value {
    if (isString(word)) return { base: liquidString(unquote(word)), filters: "", raw: true };
    const dot = this.blocks.findLast((block) => block.dot)?.dot;
    const known = word === "." ? dot : this.#locals.get(word);
    if (known) return known;
    const path = word.replace(/^\$(?=\.)/, "");
    if (path === ".Device.Name") return { base: "host.name", filters: "", raw: false };
    if (path === ".Device.Mac") return { base: "host.mac", filters: " | upcase", raw: false };
    if (path === ".Boot.Name") return this.#variable(this.scope.bootName());
    // A device's variables override the others, so `.Device.Vars.x` can be read as `.Vars.x`.
    const variable = /^(?:\.Device)?\.Vars\.([\p{L}\p{N}_]+)$/u.exec(path)?.[1];
    if (!variable) throw new Unsupported();
    return this.#variable(variable);
  }

  #variable(name: string): Value {
    const base = /^[a-z_]\w*$/i.test(name) ? `vars.${name}` : `vars[${liquidString(name)}]`;
    return { base, filters: "", raw: this.scope.needsRaw(name), variable: name };
  }
}

function nest(tokens: readonly string[], place: Place): Node[] {
  const open: Node[][] = [[]];
  for (const token of tokens) {
    if (token === ")") open.at(-2)?.push(open.at(-1)!), open.pop();
    else if (token === "(") open.push([]);
    else open.at(-1)!.push(token);
    if (!open.length || open.length > LIMITS.nesting) break;
  }
  if (open.length !== 1) {
    throw new SourceError(place, `the brackets in ${quoted(tokens.join(" "))} do not pair up, or nest too deep`);
  }
  return open[0];
}

function isString(node: Node): node is string & { length: number } {
  return typeof node === "string" && node.length > 1 && /^["`]/.test(node);
}

function unquote(token: string): string {
  try {
    return token[0] === "`" ? token.slice(1, -1) : JSON.parse(token);
  } catch {
    throw new Unsupported();
  }
}

/** Braces are escaped, since `%}` would end a tag even inside a string. */
function liquidString(text: string): string {
  return JSON.stringify(text).replace(/\}/g, "\\u007d");
}
