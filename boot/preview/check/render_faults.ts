import { LiquidError, UndefinedVariableError } from "liquidjs";
import type { Fault, Path } from "../../../infra/fault.ts";
import type { FleetIndex } from "../../../infra/fleet_index.ts";
import { listOf } from "../../../infra/values.ts";
import { LruMap } from "../../../mod/collections/lru_map.ts";
import { messageOf } from "../../../mod/text/printable.ts";
import { didYouMean } from "../../../mod/text/suggest.ts";
import { layerOf, type Subject } from "../../decide/subject.ts";
import { IpxeSettingError } from "../../render/escapes.ts";
import { varsOf } from "../../render/scope.ts";
import { SecretRefusal } from "../../render/visit.ts";
import type { NameFinder } from "./undefined_names.ts";

/** Turns a failure to render into faults, each with its place and what to do. */
export class RenderFaults {
  readonly #explained = new LruMap<string, Fault[]>(1000);

  constructor(readonly index: FleetIndex, readonly templates: NameFinder) {}

  one(error: unknown, path: Path): Fault {
    // Liquid appends a position to its message, which is only noise for a template of one line.
    const message = messageOf(error).replace(/, line:1, col:\d+$/, "");
    return { severity: "error", path, message, hint: this.#hint(error) };
  }

  /** Rendering stops at the first undefined name, so `render` is run again to find the others. */
  async all(error: unknown, path: Path, subject: Subject, render: () => unknown): Promise<Fault[]> {
    if (!(error instanceof UndefinedVariableError)) return [this.one(error, path)];
    // Many hosts lack the same name. Those with the same variables and the same templates get the same answer.
    const variables = Object.keys(varsOf(subject, undefined));
    const key = [path, error.message, variables, layerOf(subject, "args")?.source].join("|");
    const faults = this.#explained.get(key) ?? await this.#undefinedNames(error, path, subject, render);
    this.#explained.set(key, faults);
    return faults;
  }

  async #undefinedNames(error: Error, path: Path, subject: Subject, render: () => unknown): Promise<Fault[]> {
    const names = await this.templates.find(render);
    if (names.length === 0) return [this.one(error, path)];
    const faults = names.map(({ text, error, hint }) => {
      const file = Object.entries(this.index.compiled.texts).find(([, own]) => own === text)?.[0];
      const message = `${file ? `template ${file}: ` : ""}${error.message}`;
      return { ...this.one(message, this.#settingWith(text, subject) ?? path), hint };
    });
    return [...new Map(faults.map((fault) => [`${fault.path} ${fault.message}`, fault])).values()];
  }

  /** The path of the setting (`args` or `rootPath`) that holds this template, if it is not the profile's own. */
  #settingWith(text: string, subject: Subject): Path | undefined {
    const key = (["args", "rootPath"] as const).find((key) => listOf(subject.settings[key]).includes(text));
    const layer = key && layerOf(subject, key);
    return layer && [layer.section!, ...listOf(layer.key), key];
  }

  #hint(error: unknown): string | undefined {
    const cause = error instanceof LiquidError ? error.originalError : error;
    if (cause instanceof IpxeSettingError) return "use Bootloom's own names, such as {{ host.mac }}";
    if (cause instanceof SecretRefusal) {
      return "anyone on the network can hear DHCP, so keep secrets out of rootPath and name";
    }
    // Liquid has no class or code for this error, so its text is the only place to find the filter's name.
    const filter = error instanceof LiquidError && /undefined filter: ([\w-]+)/.exec(error.message)?.[1] || undefined;
    return filter && didYouMean(filter, this.templates.filterNames);
  }
}
