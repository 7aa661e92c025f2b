import type { Context } from "../context.ts";
import { type Place, quoted, type Source, SourceError } from "../source.ts";

export interface Setting {
  readonly section: string;
  /** In lower case. */
  readonly key: string;
  value: string;
  readonly place: Place;
}

const OLD_SECTIONS = new Map([["bootp", "bootpd"], ["tftp", "tftpd"]]);

/** An INI file that knows which of its settings have been read, so that the rest can be reported. */
export class Ini {
  #sections = new Map<string, Map<string, Setting>>();
  #taken = new Set<Setting>();

  constructor({ file, text }: Source, context: Context) {
    let section: string | undefined;
    let last: { setting: Setting; indent: number } | undefined;
    for (const [index, raw] of text.split("\n").entries()) {
      const place = { file, line: index + 1 };
      const line = raw.replace(/\s;.*/s, "").trim();
      const indent = raw.search(/\S/);
      if (!line || /^[#;]/.test(line)) continue;
      if (/^\[[^\]]+\]$/.test(line)) {
        section = line.slice(1, -1).trim().toLowerCase();
        section = OLD_SECTIONS.get(section) ?? section;
        if (!this.#sections.has(section)) this.#sections.set(section, new Map());
        last = undefined;
        continue;
      }
      if (last && indent > last.indent && !line.includes("=")) {
        last.setting.value += line;
        continue;
      }
      // Python would split at the first colon, but a MAC with colons is clearly meant as the whole key.
      const at = /^([0-9a-f]{1,2}:)+[^=]*=/i.test(line) ? line.indexOf("=") : line.search(/[=:]/);
      if (at < 1 || !section) {
        throw new SourceError(place, `expected ${section ? '"key = value"' : "a [section]"}, not ${quoted(line)}`);
      }
      const key = line.slice(0, at).trim();
      const setting = {
        section,
        key: section === "filters" ? key : key.toLowerCase(),
        value: line.slice(at + 1).trim().replace(/^(["'])(.*)\1$/, "$2"),
        place,
      };
      const earlier = this.#sections.get(section)!.get(setting.key);
      if (earlier && earlier.value !== setting.value) {
        context.drop(earlier.place, `${key} = ${earlier.value}`, `line ${place.line} sets it again`);
      }
      this.#sections.get(section)!.set(setting.key, setting);
      last = { setting, indent };
    }
  }

  take(section: string, key: string): Setting | undefined {
    const setting = this.#sections.get(section)?.get(key);
    if (setting) this.#taken.add(setting);
    return setting?.value ? setting : undefined;
  }

  takeAll(section: string): Setting[] {
    const settings = [...this.#sections.get(section)?.values() ?? []];
    for (const setting of settings) this.#taken.add(setting);
    return settings;
  }

  rest(): Setting[] {
    return [...this.#sections.values()].flatMap((section) => [...section.values()]).filter((each) =>
      !this.#taken.has(each)
    );
  }
}

export function isOn(setting: Setting | undefined): boolean {
  return /^(on|high|true|enabled?|yes|1)$/i.test(setting?.value ?? "");
}

export function numberOf({ key, value, place }: Setting): number {
  if (!/^\d{1,10}(\.\d+)?$/.test(value)) throw new SourceError(place, `${key} needs a number, not ${quoted(value)}`);
  return Number(value);
}
