import { UndefinedVariableError } from "liquidjs";
import { didYouMean, suggest } from "../../../mod/text/suggest.ts";
import { type Escape, Templates } from "../../render/templates.ts";

export interface UndefinedName {
  /** The template that uses it. */
  readonly text: string;
  readonly error: Error;
  readonly hint: string | undefined;
}

const MAX_NAMES_PER_TEMPLATE = 20;

/** Templates that can go on past a name that is not defined, so that one run finds them all. */
export class NameFinder extends Templates {
  #found: UndefinedName[] | undefined;

  /** Runs `render` and returns its undefined names. Other errors are dropped, as those names may have caused them. */
  async find(render: () => unknown): Promise<UndefinedName[]> {
    const found = this.#found = [];
    await Promise.try(render).catch(() => {});
    this.#found = undefined;
    return found;
  }

  override async render(text: string, scope: object, escape: Escape): Promise<string> {
    for (let rest = text, left = MAX_NAMES_PER_TEMPLATE;; left--) {
      try {
        return await super.render(rest, scope, escape);
      } catch (error) {
        if (!this.#found || left === 0 || !(error instanceof UndefinedVariableError)) throw error;
        this.#found.push({ text, error, hint: adviseOn(error, scope) });
        // Replace the name with a literal of the same length, so that the next error's column is still right.
        const { begin, end } = error.token;
        rest = rest.slice(0, begin) + "0".padEnd(end - begin) + rest.slice(end);
      }
    }
  }
}

function adviseOn(error: UndefinedVariableError, scope: object): string | undefined {
  const path = (error.originalError as { variableName?: string } | undefined)?.variableName?.split(".") ?? [""];
  const name = path.pop()!;
  const outer = path.reduce((value, key) => Object(value[key as keyof object]), scope);
  const known = Object.keys(outer);
  if (known.includes(name)) return "this machine has none; give it a | default";
  const near = didYouMean(name, known);
  if (near) return near;
  if (path[0] === "vars") return "set it in vars, or give it a | default";
  // The template's own names, such as a loop's, are not in the scope.
  return known.length > 0 ? suggest(name, known) : undefined;
}
