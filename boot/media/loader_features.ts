import { Buffer } from "node:buffer";
import { LruMap } from "../../mod/collections/lru_map.ts";
import { type Content, loadContent } from "../../mod/content/mod.ts";

/** How long a DHCP reply waits for a look at the loader: the first time, and when an earlier answer is known. */
const PATIENCE_MS = { first: 1000, again: 50 } as const;

interface Feature {
  /** The last answer, and the version of the file that gave it. */
  known?: { readonly tag: string; readonly isThere: boolean };
  /** The look in progress. */
  asking?: { readonly exact: Promise<boolean>; readonly soon: Promise<boolean> };
}

/** Detects a loader's feature by a string in its binary: GRUB's HTTP module has a header, and iPXE lists protocols. */
export class LoaderFeatures {
  readonly #features = new LruMap<string, Feature>(64);

  /** A preview waits for the file. The service does not, since the file may be on a stalled file system. */
  constructor(readonly mayGuess: boolean) {}

  /** If `find` is slow, this gives the last answer. With none it gives true, and the machine finds out for itself. */
  has(loader: string, text: string, find: () => Promise<Content>): Promise<boolean> {
    const feature = this.#features.obtain(`${loader} ${text}`, () => ({}));
    const { exact, soon } = feature.asking ??= ask(feature, text, find);
    return this.mayGuess ? soon : exact;
  }
}

function ask(feature: Feature, text: string, find: () => Promise<Content>): Feature["asking"] & object {
  const { promise: soon, resolve, reject } = Promise.withResolvers<boolean>();
  const { known } = feature;
  const timer = setTimeout(() => resolve(known?.isThere ?? true), PATIENCE_MS[known ? "again" : "first"]);
  const exact = find().then(async (content) => {
    if (known?.tag === content.tag) return known.isThere;
    const isThere = Buffer.from((await loadContent(content)).buffer).includes(text);
    feature.known = { tag: content.tag, isThere };
    return isThere;
  }).finally(() => {
    clearTimeout(timer);
    feature.asking = undefined;
  });
  exact.then(resolve, reject);
  soon.catch(() => {});
  return { exact, soon };
}
