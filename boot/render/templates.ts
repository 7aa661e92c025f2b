import { Liquid, type Template } from "liquidjs";
import { LruMap } from "../../mod/collections/lru_map.ts";
import { Refusal } from "../decide/refusal.ts";

/** Makes a value safe for the format that it lands in, or throws if the format cannot hold it. */
export type Escape = (value: string) => string;

export const TEMPLATE_LIMITS = { milliseconds: 1000, outputBytes: 4 << 20 } as const;

export function isTemplate(text: string): boolean {
  return text.includes("{{") || text.includes("{%");
}

/** Liquid, strict about names, with each template parsed once and every output escaped unless it is `| raw`. */
export class Templates {
  readonly #parsed = new LruMap<string, Template[]>(2000);
  #escape: Escape = String;
  readonly #liquid = new Liquid({
    strictVariables: true,
    strictFilters: true,
    // `{% if vars.x %}` and `| default` may ask about a name that is not there.
    lenientIf: true,
    ownPropertyOnly: true,
    // With no file system, `include` and `render` read nothing.
    templates: {},
    renderLimit: TEMPLATE_LIMITS.milliseconds,
    memoryLimit: TEMPLATE_LIMITS.outputBytes * 4,
    outputEscape: (value: unknown) => this.#escape(textOf(value)),
  });

  render(text: string, scope: object, escape: Escape): string {
    if (!isTemplate(text)) return text;
    let size = 0;
    this.#escape = (value) => {
      assertSize(size += value.length);
      return escape(value);
    };
    try {
      const output: string = this.#liquid.renderSync(this.parse(text), scope);
      assertSize(output.length);
      return output;
    } catch (error) {
      // Our own errors, thrown by a getter or an escape, keep their class.
      const cause = (error as { originalError?: unknown }).originalError;
      throw cause instanceof Refusal ? cause : error;
    }
  }

  get filterNames(): string[] {
    return Object.keys(this.#liquid.filters);
  }

  parse(text: string): Template[] {
    return this.#parsed.obtain(text, () => this.#liquid.parse(text));
  }
}

function assertSize(size: number): void {
  if (size > TEMPLATE_LIMITS.outputBytes) {
    throw new Error(`the template gives more than ${TEMPLATE_LIMITS.outputBytes} bytes`);
  }
}

function textOf(value: unknown): string {
  if (Array.isArray(value)) throw new Error('a list cannot be written as it is; use a filter such as | join: ","');
  const plain = value?.valueOf();
  if (typeof plain === "object" && plain !== null) {
    throw new Error("an object cannot be written as it is; name one of its keys, or use | json | raw");
  }
  return String(plain ?? "");
}
