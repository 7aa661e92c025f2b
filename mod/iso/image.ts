import { bytesContent, type Content, joinContent, sliceContent } from "../content/mod.ts";
import { printable } from "../text/printable.ts";
import { readIso9660 } from "./iso9660.ts";
import { readUdf } from "./udf.ts";
import {
  damaged,
  type Fields,
  type Folder,
  ImageError,
  type Node,
  type Run,
  SECTOR,
  Source,
  type Volume,
} from "./volume.ts";

export interface Entry {
  readonly name: string;
  readonly kind: "file" | "folder" | "link";
  /** Zero for all but files. */
  readonly size: number;
}

/**
 * A read-only view of an ISO. Paths use `/`, links are followed within the image, and a name matches without case when
 * nothing matches it exactly. Damage throws {@link ImageError}. It holds no file open, so it needs no closing.
 */
export interface Image {
  readonly label: string;
  readonly format: Volume["format"];
  /** The file's bytes, as a slice of the ISO. Undefined for a folder, or when there is nothing at `path`. */
  find(path: string): Content | undefined;
  /** Undefined when `path` is not a folder. */
  list(path: string): Entry[] | undefined;
}

interface Listing {
  readonly exact: Map<string, Node>;
  readonly folded: Map<string, Node>;
}

const MAX_LINKS = 40;
const MAX_CACHED_NAMES = 200_000;
const MAX_HOLE_BYTES = 16 << 20;
const FIRST_DESCRIPTOR = 16;

export function openImage(content: Content): Image {
  const source = new Source(content);
  const { label, format, root } = source.use(() => readVolume(source));
  const listings = new Map<number, Listing>();
  let cachedNames = 0;

  function listingOf(folder: Folder): Listing {
    const known = listings.get(folder.id);
    if (known) return known;
    const exact = folder.read();
    const listing = { exact, folded: new Map([...exact].reverse().map(([name, node]) => [name.toLowerCase(), node])) };
    if (cachedNames > MAX_CACHED_NAMES) {
      listings.clear();
      cachedNames = 0;
    }
    cachedNames += exact.size + 1;
    listings.set(folder.id, listing);
    return listing;
  }

  function resolve(path: string): Node | undefined {
    const names = path.split("/").reverse();
    const trail: Node[] = [root];
    for (let links = 0; names.length;) {
      const name = names.pop()!;
      const folder = trail.at(-1)!;
      if (name === "" || name === ".") continue;
      if (folder.kind !== "folder") return undefined;
      if (name === "..") {
        if (trail.length > 1) trail.pop();
        continue;
      }
      const { exact, folded } = listingOf(folder);
      const node = exact.get(name) ?? folded.get(name.toLowerCase());
      if (!node) return undefined;
      if (node.kind !== "link") trail.push(node);
      else {
        // Treat a loop of symbolic links like a dangling link.
        if (++links > MAX_LINKS) return undefined;
        if (node.target.startsWith("/")) trail.length = 1;
        names.push(...node.target.split("/").reverse());
      }
    }
    return trail.at(-1);
  }

  return {
    label,
    format,
    find: (path) =>
      source.use(() => {
        const node = resolve(path);
        if (node?.kind === "unreadable") {
          throw new ImageError(`${printable(path)} cannot be served from the ISO: ${node.reason}`);
        }
        return node?.kind === "file" ? contentOf(source, node.runs, printable(path)) : undefined;
      }),
    list: (path) =>
      source.use(() => {
        const node = resolve(path);
        return node?.kind === "folder" ? [...listingOf(node).exact].map(entryOf) : undefined;
      }),
  };
}

/** On Windows media the ISO 9660 tree holds only a note that says to read the UDF one. */
function readVolume(source: Source): Volume {
  const descriptors: Fields[] = [];
  for (let sector = FIRST_DESCRIPTOR; sector < 64 && (sector + 1) * SECTOR <= source.content.size; sector++) {
    const descriptor = source.read(sector * SECTOR, SECTOR, "a volume descriptor");
    if (!/^(CD001|BEA01|BOOT2|NSR0[23]|TEA01)$/.test(descriptor.latin1(1, 5))) break;
    descriptors.push(descriptor);
  }
  const iso = readIso9660(source, descriptors);
  const volume = iso?.format === "rock-ridge" ? iso : readUdf(source, descriptors) ?? iso;
  if (!volume) throw new ImageError("this is not an ISO: it has no ISO 9660 or UDF volume descriptor");
  return volume;
}

function contentOf(source: Source, runs: readonly Run[], path: string): Content {
  // An empty file's address is meaningless, and some ISO tools set it past the end of the image.
  const filled = runs.filter((run) => run.length > 0);
  const holes = sizeOf(filled.filter((run) => run.start === undefined));
  if (holes > MAX_HOLE_BYTES) throw new ImageError(`${path} cannot be served from the ISO: it is sparse`);
  const parts = filled.map(({ start, length }) => {
    if (start === undefined) return bytesContent(new Uint8Array(length));
    source.require(start, length, path);
    return sliceContent(source.content, start, length);
  });
  if (sizeOf(filled) - holes > source.content.size) throw damaged(`${path} claims to be larger than the ISO`);
  return parts.length === 1 ? parts[0] : joinContent(parts);
}

function entryOf([name, node]: [string, Node]): Entry {
  return {
    name,
    kind: node.kind === "unreadable" ? "file" : node.kind,
    size: node.kind === "file" ? sizeOf(node.runs) : 0,
  };
}

function sizeOf(runs: readonly Run[]): number {
  return runs.reduce((sum, run) => sum + run.length, 0);
}
