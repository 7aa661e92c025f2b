import { readContent, sliceContent } from "../content/mod.ts";
import { printable } from "../text/printable.ts";
import type { Image } from "./image.ts";
import { ImageError } from "./volume.ts";

/** Where a distribution keeps what a network boot needs. Paths are for {@link Image.find}. */
export interface Layout {
  readonly layout: "debian" | "ubuntu" | "fedora" | "windows";
  /** For Windows, `boot.wim`. */
  readonly kernel: string;
  /** For Windows, `BCD` and `boot.sdi`, when it has both. */
  readonly initrd: string[];
  /** The folder to serve as the package tree: `""` is the root. */
  readonly tree: string;
  /** False for media that hold only an installer. */
  readonly hasPackages: boolean;
  /** Why `initrd` cannot install over the network, when it cannot. */
  readonly initrdProblem?: string;
}

/** The image is undamaged, but holds no known installer for the architecture. */
export class LayoutError extends ImageError {}

type Known = Omit<Layout, "tree">;

const DEBIAN_ARCH: Record<string, { name: string; folder: string }> = {
  x86_64: { name: "amd64", folder: "install.amd" },
  i386: { name: "i386", folder: "install.386" },
  arm64: { name: "arm64", folder: "install.a64" },
};
const PE_MACHINE: Record<number, string> = { 0x8664: "x86_64", 0xaa64: "arm64", 0x5064: "riscv64" };
const CANDIDATE = /^(vmlinu[xz]|bzimage|linux$|kernel$|image$|initr(d|amfs))|\.wim$/i;
const MAX_FOLDERS_SEARCHED = 300;
const MAX_CANDIDATES = 20;

/** `arch` is `"x86_64"`, `"i386"`, `"arm64"` and so on. A kernel built for another architecture is refused. */
export function detectLayout(image: Image, arch: string): Layout {
  const known = windows(image) ?? fedora(image) ?? ubuntu(image) ?? debian(image, arch);
  const name = `the ISO "${printable(image.label)}"`;
  if (!known) {
    const found = candidates(image);
    throw new LayoutError(
      `${name} is not a Debian, Ubuntu, Fedora, EL or Windows installer for ${arch}; ` +
        (found.length
          ? `it holds these kernels and initrds: ${found.join(", ")}`
          : "nothing in it looks like a kernel"),
    );
  }
  const built = kernelArch(image, known.kernel);
  // BIOS clients call themselves i386, whatever their processor.
  if (built && built !== arch && !(built === "x86_64" && arch === "i386")) {
    throw new LayoutError(`${name} is for ${built}, not ${arch}`);
  }
  return { ...known, tree: "" };
}

function pair(image: Image, kernel: string, ...initrds: string[]): Pick<Layout, "kernel" | "initrd"> | undefined {
  const initrd = image.find(kernel) && initrds.find((path) => image.find(path));
  return initrd ? { kernel, initrd: [initrd] } : undefined;
}

function windows(image: Image): Known | undefined {
  if (!image.find("sources/boot.wim")) return undefined;
  const others = ["boot/bcd", "boot/boot.sdi"];
  const initrd = others.every((path) => image.find(path)) ? others : [];
  return { layout: "windows", kernel: "sources/boot.wim", initrd, hasPackages: true };
}

function fedora(image: Image): Known | undefined {
  const files = pair(image, "images/pxeboot/vmlinuz", "images/pxeboot/initrd.img");
  // Live and CoreOS media have the same kernel path, but not Anaconda's image.
  if (!files || !(image.find("images/install.img") ?? image.find(".treeinfo"))) return undefined;
  return { layout: "fedora", ...files, hasPackages: Boolean(image.list("repodata") ?? image.list("BaseOS/repodata")) };
}

function ubuntu(image: Image): Known | undefined {
  const files = pair(image, "casper/vmlinuz", "casper/initrd", "casper/initrd.lz", "casper/initrd.gz");
  return files && { layout: "ubuntu", ...files, hasPackages: true };
}

function debian(image: Image, arch: string): Known | undefined {
  const hasPackages = Boolean(image.list("dists") && image.list("pool"));
  const mini = image.find(".disk/info") && pair(image, "linux", "initrd.gz");
  if (mini) return { layout: "debian", ...mini, hasPackages };
  if (!hasPackages) return undefined;
  for (const target of arch === "i386" ? ["i386", "x86_64"] : [arch]) {
    const { name, folder } = DEBIAN_ARCH[target] ?? { name: target, folder: "install" };
    const netboot = `install/netboot/debian-installer/${name}`;
    const network = pair(image, `${netboot}/linux`, `${netboot}/initrd.gz`);
    if (network) return { layout: "debian", ...network, hasPackages };
    const disc = pair(image, `${folder}/vmlinuz`, `${folder}/initrd.gz`);
    const initrdProblem = "the initrd on Debian's CD and DVD images looks for a disc and has no network drivers; " +
      "set kernel and initrd to the netboot images of the same release";
    if (disc) return { layout: "debian", ...disc, hasPackages, initrdProblem };
  }
  return undefined;
}

/** Reads the architecture from the EFI stub's header. Undefined for a fully compressed kernel, which has none. */
function kernelArch(image: Image, path: string): string | undefined {
  const kernel = image.find(path)!;
  const head = new DataView(readContent(sliceContent(kernel, 0, Math.min(kernel.size, 4096))).buffer);
  if (head.byteLength < 64 || head.getUint16(0) !== 0x4d5a) return undefined;
  const header = head.getUint32(0x3c, true);
  if (header + 6 > head.byteLength || head.getUint32(header) !== 0x50450000) return undefined;
  return PE_MACHINE[head.getUint16(header + 4, true)];
}

/** Searches breadth first, because kernels are near the root and packages are deep in the tree. */
function candidates(image: Image): string[] {
  const found: string[] = [];
  const folders = [""];
  for (let i = 0; i < Math.min(folders.length, MAX_FOLDERS_SEARCHED) && found.length < MAX_CANDIDATES; i++) {
    for (const { name, kind } of image.list(folders[i]) ?? []) {
      if (kind === "folder") folders.push(`${folders[i]}${name}/`);
      else if (CANDIDATE.test(name) && !/\.(u?deb|rpm|apk|zst)$/.test(name)) found.push(printable(folders[i] + name));
    }
  }
  return found.slice(0, MAX_CANDIDATES);
}
