import { Buffer } from "node:buffer";
import { bytesContent, type Content, joinContent, sliceContent } from "../content/mod.ts";
import { COFF, DIRECTORY, MAX_HEADER_SIZE, OPTIONAL, PeError, type PeImage, SECTION } from "./parse.ts";

export interface PeFile {
  readonly content: Content;
  /** The bytes that `image` was parsed from. */
  readonly head: Uint8Array;
  readonly image: PeImage;
}

export interface NewSection {
  readonly name: string;
  readonly content: Content;
  readonly isCode?: boolean;
}

const READABLE_DATA = 0x4000_0040;
const READABLE_CODE = 0x4000_0020;
const PAGE = 4096;
// PE offsets have 32 bits, and the signature must still fit.
const MAX_SIZE = 2 ** 32 - 2 ** 21;

/**
 * An unsigned image with sections added at its end. The body has no gaps and nothing after its last section, so its
 * Authenticode hash runs straight through the file; an old signature or symbol table is left behind.
 */
export function appendSections(file: PeFile, added: readonly NewSection[]): { header: Buffer; body: Content } {
  const { image } = file;
  const { offsets, fileAlignment } = image;
  const header = roomyHeader(file, added.length);
  const parts: Content[] = [];
  let fileEnd = header.length;
  const place = (entry: number, content: Content): void => {
    const padded = padTo(content, fileAlignment);
    if (fileEnd + padded.size > MAX_SIZE) throw tooLarge();
    header.writeUInt32LE(padded.size, entry + SECTION.fileSize);
    header.writeUInt32LE(padded.size > 0 ? fileEnd : 0, entry + SECTION.fileOffset);
    parts.push(padded);
    fileEnd += padded.size;
  };

  image.sections.forEach(({ fileOffset, fileSize }, index) => {
    place(offsets.sections + index * SECTION.size, sliceContent(file.content, fileSize && fileOffset, fileSize));
  });

  const page = Math.max(image.sectionAlignment, PAGE);
  const ends = image.sections.map((section) =>
    section.virtualAddress + Math.max(section.virtualSize, section.fileSize)
  );
  let address = alignUp(Math.max(image.imageSize, header.length, ...ends), page);
  added.forEach(({ name, content, isCode }, index) => {
    const entry = offsets.sections + (image.sections.length + index) * SECTION.size;
    const next = alignUp(address + alignUp(content.size, fileAlignment), page);
    if (next > MAX_SIZE) throw tooLarge();
    header.write(name, entry, 8, "latin1");
    header.writeUInt32LE(content.size, entry + SECTION.virtualSize);
    header.writeUInt32LE(address, entry + SECTION.virtualAddress);
    header.writeUInt32LE(isCode ? READABLE_CODE : READABLE_DATA, entry + SECTION.flags);
    place(entry, content);
    address = next;
  });

  header.writeUInt16LE(image.sections.length + added.length, offsets.coff + COFF.sectionCount);
  header.writeUInt32LE(address, offsets.optional + OPTIONAL.imageSize);
  header.writeUInt32LE(header.length, offsets.optional + OPTIONAL.headerSize);
  // Firmware ignores the checksum. The rest hold file offsets that no longer mean anything.
  for (
    const at of [offsets.optional + OPTIONAL.checksum, offsets.coff + COFF.symbols, offsets.coff + COFF.symbolCount]
  ) {
    header.writeUInt32LE(0, at);
  }
  for (const index of [DIRECTORY.certificates, DIRECTORY.debug]) {
    if (index < image.directoryCount) header.writeBigUInt64LE(0n, offsets.directories + index * DIRECTORY.size);
  }
  return { header, body: joinContent(parts) };
}

export function padTo(content: Content, alignment: number): Content {
  const missing = alignUp(content.size, alignment) - content.size;
  return missing > 0 ? joinContent([content, bytesContent(new Uint8Array(missing))]) : content;
}

export function alignUp(value: number, alignment: number): number {
  return Math.ceil(value / alignment) * alignment;
}

/** A copy of the headers, grown if need be to hold `count` more section entries. */
function roomyHeader({ head, image }: PeFile, count: number): Buffer {
  for (const alignment of [image.fileAlignment, image.sectionAlignment]) {
    if (alignment < 8 || alignment > MAX_HEADER_SIZE || alignment & (alignment - 1)) {
      throw new PeError(`the stub is damaged: it asks for an alignment of ${alignment} bytes`);
    }
  }
  const tableEnd = image.offsets.sections + image.sections.length * SECTION.size;
  const needed = tableEnd + count * SECTION.size;
  const size = alignUp(Math.max(needed, image.headerSize), image.fileAlignment);
  if (size > Math.min(MAX_HEADER_SIZE, ...image.sections.map((section) => section.virtualAddress))) {
    throw new PeError(`the stub's headers have no room for ${count} more sections`);
  }
  const header = Buffer.alloc(size);
  header.set(head.subarray(0, image.headerSize));
  // Some arm64 stubs pad their headers with no-op instructions rather than zeros.
  return header.fill(0, tableEnd, needed);
}

function tooLarge(): PeError {
  return new PeError("the image would pass the 4 GiB limit of an EFI program; use a smaller initrd");
}
