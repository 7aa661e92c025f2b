import type { Profile, PxeMenu } from "../types/mod.ts";
import { after, ALWAYS, and, type Condition, NEVER, TooComplex } from "./condition.ts";
import { type Layer, liquidText, type Service } from "./draft.ts";
import { Names } from "./names.ts";
import { LIMITS } from "./source.ts";

/** What a client boots when `when` holds and no earlier choice did. */
export interface Choice {
  readonly when: Condition;
  readonly settings: { readonly profile: string | null; readonly pxeMenu?: PxeMenu | null };
  readonly layer: Layer;
}

/** Makes one profile for each pair of a boot file and a next server. */
export class Profiles {
  readonly byName = new Map<string, Profile>();
  #byValue = new Map<string, string>();
  #names = new Names();

  /**
   * Old servers choose the boot file and the next server independently, but a profile holds both. So each file is
   * paired with each server that could apply together with it.
   */
  choose(layers: readonly Layer[]): Choice[] {
    const servers = layers.filter(({ values }) => values.server !== undefined);
    const choices: Choice[] = [];
    const tried: Condition[] = [];
    const hasFiles = layers.some(({ values }) => values.file || values.menu);
    for (const layer of layers) {
      const { menu, server: own } = layer.values;
      // A client that names its own file needs only to be told the server.
      const file = !hasFiles && own ? "" : layer.values.file;
      if (file === undefined && !menu) continue;
      const rivals = own === undefined ? servers : servers.slice(0, servers.indexOf(layer));
      const last: Layer = { when: ALWAYS, values: { server: own } };
      for (const rival of file && !/^[a-z]+:\/\//i.test(file) ? [...rivals, last] : [last]) {
        const full = and([layer.when, rival.when]);
        const when = full === NEVER ? NEVER : after(full, tried);
        if (when === NEVER) continue;
        if (tried.push(when) > 2 * LIMITS.rules) throw new TooComplex();
        tried.push(full);
        const items = menu?.items.map((item) => this.#add(item));
        const profile = items?.[0] ??
          (file || !hasFiles && own ? this.#add({ file: file ?? "", server: rival.values.server ?? "" }) : null);
        choices.push({ when, layer, settings: items ? { profile, pxeMenu: { ...menu, items } } : { profile } });
      }
    }
    // Set `pxeMenu: null` where a choice with no menu would otherwise inherit a lower-priority choice's menu.
    const menus = choices.filter(({ settings }) => settings.pxeMenu);
    return choices.map((choice, index) => {
      const hides = (menu: Choice): boolean => choices.indexOf(menu) > index && and([menu.when, choice.when]) !== NEVER;
      return choice.settings.pxeMenu || !menus.some(hides)
        ? choice
        : { ...choice, settings: { ...choice.settings, pxeMenu: null } };
    });
  }

  #add({ file, server, title }: Partial<Service>): string {
    const profile: Profile = file === undefined
      ? { type: "local", title }
      : { type: "file", ...title && { title }, name: liquidText(file), ...server && { server } };
    const key = JSON.stringify(profile);
    let name = this.#byValue.get(key);
    if (name === undefined) {
      name = this.#names.take(
        file?.replace(/^[a-z]+:\/\/[^/]*|\?.*/gi, "") ?? "local",
        server ? `server-${server}` : "boot",
      );
      this.#byValue.set(key, name);
      this.byName.set(name, profile);
    }
    return name;
  }
}
