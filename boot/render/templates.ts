import { Liquid, type Template } from "liquidjs";
import { paced } from "../../infra/pace.ts";
import { LruMap } from "../../mod/collections/lru_map.ts";
import { rest, turn } from "../../mod/collections/turns.ts";
import { Refusal } from "../decide/refusal.ts";
import { parseInSteps } from "./liquid_parse.ts";
import { LiquidRun } from "./liquid_run.ts";

/** Makes a value safe for the format that it lands in, or throws if the format cannot hold it. */
export type Escape = (value: string) => string;

export const TEMPLATE_LIMITS = { milliseconds: 1000, outputBytes: 4 << 20 } as const;

/** A template of this length is parsed in a few milliseconds. */
const SHORT_TEXT = 8000;
/** A short render never pauses, so that one in a DHCP reply does not wait behind other work. */
const UNPAUSED_MS = 1;
/** One filter over a long list can take this long, and cannot be interrupted. */
const LONG_STEP_MS = 5;

class TooSlow extends Error {}

/** Whether a template's time limit is the error, or the cause of it. */
export function isTooSlow(error: unknown): boolean {
  return error instanceof TooSlow || error instanceof Error && isTooSlow(error.cause);
}

export function isTemplate(text: string): boolean {
  return text.includes("{{") || text.includes("{%");
}

/** Liquid, strict about names, with each template parsed once and every output escaped unless it is `| raw`. */
export class Templates {
  readonly #parsed = new LruMap<string, Template[] | Promise<Template[]>>(2000);
  /** Templates whose last render had a long step. Each render of one waits for its turn, so DHCP runs between them. */
  readonly #slow = new WeakSet<Template[]>();
  #escape: Escape = String;
  readonly #liquid = new Liquid({
    strictVariables: true,
    strictFilters: true,
    // `{% if vars.x %}` and `| default` may ask about a name that is not there.
    lenientIf: true,
    ownPropertyOnly: true,
    // With no file system, `include` and `render` read nothing.
    templates: {},
    memoryLimit: TEMPLATE_LIMITS.outputBytes * 4,
    outputEscape: (value: unknown) => this.#escape(textOf(value)),
  });

  /** A long render pauses now and then, so that the service answers other machines meanwhile. */
  async render(text: string, scope: object, escape: Escape): Promise<string> {
    if (!isTemplate(text)) return text;
    let size = 0;
    const counted: Escape = (value) => {
      assertSize(size += value.length);
      return escape(value);
    };
    try {
      const parsing = this.parse(text);
      const parsed = Array.isArray(parsing) ? parsing : await parsing;
      if (this.#slow.has(parsed)) await turn();
      const run = new LiquidRun(this.#liquid._render(parsed, scope, { sync: true }));
      for (let spent = 0, longest = 0;;) {
        // Other renders may have run during the pause.
        this.#escape = counted;
        const started = performance.now();
        const hasEnded = run.advance(started + UNPAUSED_MS);
        const took = performance.now() - started;
        [spent, longest] = [spent + took, Math.max(longest, took)];
        if (longest > LONG_STEP_MS) this.#slow.add(parsed);
        else if (hasEnded) this.#slow.delete(parsed);
        if (hasEnded) break;
        if (spent > TEMPLATE_LIMITS.milliseconds) {
          throw new TooSlow(`the template takes longer than the limit of ${TEMPLATE_LIMITS.milliseconds} ms`);
        }
        const pause = rest();
        if (pause) await pause;
      }
      const output = run.result as string;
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

  parse(text: string): Template[] | Promise<Template[]> {
    return this.#parsed.obtain(
      text,
      () => text.length > SHORT_TEXT ? paced(parseInSteps(this.#liquid, text)) : this.#liquid.parse(text),
    );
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
