import { Buffer } from "node:buffer";
import type { Hash } from "node:crypto";
import { bytesContent, type Content, joinContent, loadContent, sliceContent } from "../content/mod.ts";
import { hashContent, type Identity, Signer } from "../pki/mod.ts";
import { alignUp, appendSections, type NewSection, padTo, type PeFile } from "./append.ts";
import { DIRECTORY, MAX_HEADER_SIZE, OPTIONAL, parsePe, PeArchError, PeError } from "./parse.ts";

export interface UkiParts {
  /** systemd's `linuxx64.efi.stub`, or its like for another architecture. */
  readonly stub: Content;
  readonly kernel: Content;
  readonly initrds: readonly Content[];
  readonly devicetree?: Content;
  /** Text in the format of os-release(5). */
  readonly osRelease?: string;
}

/** Linux on x86 and arm64 cuts off anything longer. */
export const MAX_CMDLINE_BYTES = 2047;

const OS_RELEASE = 'ID=bootloom\nPRETTY_NAME="Bootloom network boot"\n';
// shim refuses a second stage without this section, and some stubs (Debian 12's for arm64) come without one.
const SBAT = "sbat,1,SBAT Version,sbat,1,https://github.com/rhboot/shim/blob/main/SBAT.md\n";
const NX_COMPATIBLE = 0x0100;
const WIN_CERTIFICATE = { size: 8, revision: 0x0200, pkcs7: 2 } as const;

/** Lays out a unified kernel image and hashes all that hosts share, which is everything but the command line. */
export async function prepareUki(parts: UkiParts): Promise<UkiBase> {
  const stub = await readPe(parts.stub, "stub");
  const kernel = await readPe(parts.kernel, "kernel");
  assertCompatible(stub, kernel);
  const { offsets, fileAlignment, dllCharacteristics, arch } = stub.image;
  const cmdline = { name: ".cmdline", content: bytesContent(new Uint8Array(MAX_CMDLINE_BYTES + 1)) };
  const { header, body } = appendSections(stub, [...await sharedSections(parts, stub), cmdline]);
  // Firmware enforces this promise on the kernel as well, so make it only if both do.
  const flags = dllCharacteristics & (kernel.image.dllCharacteristics | ~NX_COMPATIBLE);
  header.writeUInt16LE(flags, offsets.optional + OPTIONAL.dllCharacteristics);

  const cmdlineSize = alignUp(cmdline.content.size, fileAlignment);
  const shared = sliceContent(body, 0, body.size - cmdlineSize);
  const checksumAt = offsets.optional + OPTIONAL.checksum;
  const certificatesAt = offsets.directories + DIRECTORY.certificates * DIRECTORY.size;
  // Authenticode leaves out the two fields that signing changes.
  const hashedHeader = Buffer.concat([
    header.subarray(0, checksumAt),
    header.subarray(checksumAt + 4, certificatesAt),
    header.subarray(certificatesAt + DIRECTORY.size),
  ]);
  const hash = await hashContent(joinContent([bytesContent(hashedHeader), shared]));
  return new UkiBase(arch, { header, certificatesAt, shared, hash, cmdlineSize });
}

/** Throws unless the two can make an image. It reads only their headers. */
export async function assertKernelFits(stub: Content, kernel: Content): Promise<void> {
  assertCompatible(await readPe(stub, "stub"), await readPe(kernel, "kernel"));
}

/** The command line as the image holds it. It throws for one that would not reach the kernel unchanged. */
export function encodeCmdline(cmdline: string): Uint8Array {
  if (/\p{Cc}/u.test(cmdline)) {
    throw new PeError("the kernel command line holds a line break or another control character");
  }
  // The stub passes it on as UCS-2.
  if (/[\ud800-\udfff]/.test(cmdline)) {
    throw new PeError("the kernel command line holds a character above U+FFFF, which UEFI cannot pass on");
  }
  const bytes = new TextEncoder().encode(cmdline);
  if (bytes.length > MAX_CMDLINE_BYTES) {
    throw new PeError(
      `the kernel command line has ${bytes.length} bytes, and Linux takes at most ${MAX_CMDLINE_BYTES}`,
    );
  }
  return bytes;
}

interface Prepared {
  readonly header: Buffer;
  readonly certificatesAt: number;
  /** From the end of the header to the command line. */
  readonly shared: Content;
  /** Of the image up to the command line, left open. */
  readonly hash: Hash;
  readonly cmdlineSize: number;
}

/** What all images signed with one certificate share. */
interface Signing {
  readonly cert: string;
  readonly signer: Signer;
  readonly header: Buffer;
  readonly tableSize: number;
}

/** One kernel's image, waiting for a command line. Make one with {@link prepareUki}. */
export class UkiBase {
  readonly #prepared: Prepared;
  #signing: Signing | undefined;

  constructor(readonly arch: string, prepared: Prepared) {
    this.#prepared = prepared;
  }

  /** One host's image. The same inputs give the same bytes and the same tag, on any node. */
  async sign(cmdline: string, identity: Identity): Promise<Content> {
    const { shared, hash, cmdlineSize } = this.#prepared;
    const { signer, header, tableSize } = this.#signingWith(identity);
    const tail = Buffer.alloc(cmdlineSize + tableSize);
    tail.set(encodeCmdline(cmdline));
    const signature = await signer.authenticode(hash.copy().update(tail.subarray(0, cmdlineSize)).digest());
    const table = tail.subarray(cmdlineSize);
    table.writeUInt32LE(WIN_CERTIFICATE.size + signature.length, 0);
    table.writeUInt16LE(WIN_CERTIFICATE.revision, 4);
    table.writeUInt16LE(WIN_CERTIFICATE.pkcs7, 6);
    table.set(signature, WIN_CERTIFICATE.size);
    return {
      size: header.length + shared.size + tail.length,
      // The signature covers the whole image, so it can stand for it.
      tag: bytesContent(signature).tag,
      extents: [header, ...shared.extents, tail],
    };
  }

  #signingWith(identity: Identity): Signing {
    if (this.#signing?.cert === identity.cert) return this.#signing;
    const { certificatesAt, shared, cmdlineSize } = this.#prepared;
    const signer = new Signer(identity);
    const tableSize = alignUp(WIN_CERTIFICATE.size + signer.authenticodeSize, 8);
    const header = Buffer.alloc(this.#prepared.header.length, this.#prepared.header);
    header.writeUInt32LE(header.length + shared.size + cmdlineSize, certificatesAt);
    header.writeUInt32LE(tableSize, certificatesAt + 4);
    return this.#signing = { cert: identity.cert, signer, header, tableSize };
  }
}

async function sharedSections(parts: UkiParts, stub: PeFile): Promise<NewSection[]> {
  const sections: NewSection[] = [{ name: ".osrel", content: bytesContent(parts.osRelease || OS_RELEASE) }];
  if (!hasSection(stub, ".sbat")) sections.push({ name: ".sbat", content: bytesContent(SBAT) });
  if (parts.devicetree) {
    if (Buffer.from(await loadContent(parts.devicetree, 4)).toString("hex") !== "d00dfeed") {
      throw new PeError("the device tree is not a compiled one (.dtb)");
    }
    sections.push({ name: ".dtb", content: parts.devicetree });
  }
  // Linux looks for each further archive on a 4-byte boundary.
  const initrd = joinContent(parts.initrds.map((part, index, all) => index < all.length - 1 ? padTo(part, 4) : part));
  if (initrd.size > 0) sections.push({ name: ".initrd", content: initrd });
  // Older x86 kernels run where they lie.
  sections.push({ name: ".linux", content: parts.kernel, isCode: true });
  return sections;
}

function assertCompatible(stub: PeFile, kernel: PeFile): void {
  const { arch, isEfiApplication, directoryCount } = stub.image;
  if (!isEfiApplication) throw new PeError("the stub is not an EFI application");
  if (directoryCount <= DIRECTORY.certificates) throw new PeError("the stub's headers have no place for a signature");
  for (const [what, file] of [["stub", stub], ["kernel", kernel]] as const) {
    const taken = [".linux", ".initrd", ".cmdline"].find((name) => hasSection(file, name));
    if (taken) throw new PeError(`the ${what} is already a unified kernel image: it has a ${taken} section`);
  }
  // A 64-bit x86 kernel can start from 32-bit firmware.
  if (kernel.image.arch !== arch && !(arch === "ia32" && kernel.image.arch === "x64")) {
    throw new PeArchError(`the kernel is for ${kernel.image.arch} but the stub is for ${arch}`);
  }
}

async function readPe(content: Content, what: string): Promise<PeFile> {
  const head = await loadContent(content, MAX_HEADER_SIZE);
  try {
    return { content, head, image: parsePe(head, content.size) };
  } catch (error) {
    if (!(error instanceof PeError)) throw error;
    const cause = head[0] === 0x1f && head[1] === 0x8b ? "it is compressed; unpack it with gunzip" : error.message;
    throw new PeError(`the ${what} is not an EFI program: ${cause}`);
  }
}

function hasSection({ image }: PeFile, name: string): boolean {
  return image.sections.some((section) => section.name === name);
}
