import { ALWAYS, and, type Condition, NEVER, test } from "../condition.ts";
import type { Context } from "../context.ts";
import type { Layer, Service, Values } from "../draft.ts";
import { type Place, quoted, SourceError } from "../source.ts";
import { type Directive, splitTags } from "./syntax.ts";
import type { Tags } from "./tags.ts";

/** In the order of their numbers in option 93. */
const ARCHITECTURES =
  "x86pc pc98 ia64_efi alpha arc_x86 intel_lean_client ia32_efi x86-64_efi xscale_efi bc_efi arm32_efi arm64_efi".split(
    " ",
  );
/** Each combination of tags gives another menu, so their number must stay small. */
const MAX_TAG_SETS = 6;

interface Offer {
  readonly when: Condition;
  readonly arch: number;
  readonly service: Service;
  readonly place: Place;
}

export function readBoot({ args, text, place }: Directive, context: Context): { tags: string[]; values: Values } {
  const { tags, rest: [name, serverName, address] } = splitTags(args);
  if (name === undefined) throw new SourceError(place, `expected a file name in ${quoted(text)}`);
  if (serverName) context.drop(place, serverName, "Bootloom sends the next server's address, not its name");
  const file = context.bootFile(name, place);
  return {
    tags,
    values: file === undefined ? {} : { file, server: address && context.nextServer(address, place) || "" },
  };
}

/** Turns `pxe-service` and `pxe-prompt` into a boot file where a client has one choice, and a PXE menu where it has more. */
export function readServices(directives: readonly Directive[], tags: Tags, context: Context): Layer[] {
  const prompts = directives.filter(({ key }) => key === "pxe-prompt");
  for (const { place, text } of prompts.slice(0, -1)) context.drop(place, text, "only the last prompt is used");
  const [prompt, seconds] = splitTags(prompts.at(-1)?.args ?? []).rest;
  const timeout = /^\d+$/.test(seconds ?? "") && Number(seconds) < 255 ? Number(seconds) : undefined;
  const offers = directives.filter(({ key }) => key === "pxe-service").flatMap((each) =>
    readService(each, tags, context) ?? []
  );
  const forPi = offers.filter(({ service }) => service.title.startsWith("Raspberry Pi Boot"));
  const layers: Layer[] = forPi.map(({ when, arch, service }) => ({
    name: "raspberry-pi",
    when: and([test("archCode", [arch]), when]),
    values: { file: service.file ?? "bootcode.bin", server: service.server ?? "", quirks: ["raspberry-pi"] },
  }));
  for (const [arch, list] of Map.groupBy(offers.filter((offer) => !forPi.includes(offer)), ({ arch }) => arch)) {
    const conditions = [...new Map(list.map(({ when }) => [when.id, when])).values()].filter((when) => when !== ALWAYS);
    if (conditions.length > MAX_TAG_SETS) {
      throw new SourceError(
        list[0].place,
        `the services of one architecture have more than ${MAX_TAG_SETS} different sets of tags`,
      );
    }
    const subsets = conditions.reduce<Condition[][]>((all, next) => [...all.map((set) => [...set, next]), ...all], [
      [],
    ]);
    for (const set of subsets.sort((a, b) => b.length - a.length)) {
      const items = list.filter(({ when }) => when === ALWAYS || set.some(({ id }) => id === when.id)).map((
        { service },
      ) => service);
      const when = and([test("archCode", [arch]), ...set]);
      if (when === NEVER || !items.length) continue;
      const [{ file, server = "" }] = items;
      layers.push({
        when,
        values: items.length === 1 && file ? { file, server } : { menu: { prompt, timeout, items } },
      });
    }
  }
  const shown = prompts.at(-1);
  if (shown && !layers.some(({ values }) => values.menu)) {
    context.drop(shown.place, shown.text, "a client with one service boots it at once");
  }
  return layers;
}

function readService({ args, text, place }: Directive, tags: Tags, context: Context): Offer | undefined {
  const { tags: needed, rest: [written = "", title, base = "0", address] } = splitTags(args);
  const arch = /^\d{1,4}$/.test(written) ? Number(written) : ARCHITECTURES.indexOf(written.toLowerCase());
  if (arch < 0 || title === undefined) {
    throw new SourceError(place, `expected an architecture such as x86PC and a title in ${quoted(text)}`);
  }
  const offer = { when: tags.all(needed, place), arch, place };
  if (base === "0") return { ...offer, service: { title } };
  if (/^\d*$/.test(base)) {
    return context.drop(place, text, "a menu item is a file or the local disk, not another PXE boot server");
  }
  // dnsmasq appends the PXE layer number, ".0", to a name with no extension.
  const file = context.bootFile(base.includes(".") ? base : `${base}.0`, place);
  const server = address && context.nextServer(address, place);
  return file ? { ...offer, service: { title, file, ...server && { server } } } : undefined;
}
