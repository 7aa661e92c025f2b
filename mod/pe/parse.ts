// The headers of a PE/COFF image, which is what UEFI executes.

export class PeError extends Error {
  override name = "PeError";
}

/** The kernel and the stub are built for different processors. */
export class PeArchError extends PeError {}

export interface PeSection {
  readonly name: string;
  readonly virtualSize: number;
  readonly virtualAddress: number;
  readonly fileSize: number;
  readonly fileOffset: number;
}

export interface PeImage {
  /** `x64`, `arm64` and so on, or the machine number in hex. */
  readonly arch: string;
  readonly isEfiApplication: boolean;
  readonly sectionAlignment: number;
  readonly fileAlignment: number;
  readonly imageSize: number;
  readonly headerSize: number;
  readonly dllCharacteristics: number;
  readonly directoryCount: number;
  /** Where each header starts in the file. */
  readonly offsets: Readonly<Record<"coff" | "optional" | "directories" | "sections", number>>;
  readonly sections: readonly PeSection[];
}

/** The headers of any image that firmware would load fit in this many bytes. */
export const MAX_HEADER_SIZE = 65_536;

// Field offsets within each header.
export const COFF = { machine: 0, sectionCount: 2, symbols: 8, symbolCount: 12, optionalSize: 16, size: 20 } as const;
export const OPTIONAL = {
  sectionAlignment: 32,
  fileAlignment: 36,
  imageSize: 56,
  headerSize: 60,
  checksum: 64,
  subsystem: 68,
  dllCharacteristics: 70,
} as const;
export const SECTION = {
  virtualSize: 8,
  virtualAddress: 12,
  fileSize: 16,
  fileOffset: 20,
  flags: 36,
  size: 40,
} as const;
export const DIRECTORY = { certificates: 4, debug: 6, size: 8 } as const;

const ARCHES: Readonly<Record<number, string>> = {
  0x014c: "ia32",
  0x01c2: "arm32",
  0x5064: "riscv64",
  0x6264: "loong64",
  0x8664: "x64",
  0xaa64: "arm64",
};
/** By the optional header's magic number: PE32, then PE32+. */
const DIRECTORIES_AT: Readonly<Record<number, number>> = { 0x10b: 96, 0x20b: 112 };
const PE_OFFSET_AT = 0x3c;
const EFI_APPLICATION = 10;

/** Parses the start of an image of `fileSize` bytes. Every section that it returns lies inside the file. */
export function parsePe(head: Uint8Array, fileSize: number = head.length): PeImage {
  const view = new DataView(head.buffer, head.byteOffset, head.length);
  const within = (at: number, length: number): number => {
    if (at + length > head.length) throw new PeError("its headers are cut short");
    return at;
  };
  const u16 = (at: number): number => view.getUint16(within(at, 2), true);
  const u32 = (at: number): number => view.getUint32(within(at, 4), true);

  if (head[0] !== 0x4d || head[1] !== 0x5a) throw new PeError("it does not start with MZ");
  const coff = u32(PE_OFFSET_AT) + 4;
  if (coff > fileSize || u32(coff - 4) !== 0x4550) throw new PeError("it has no PE signature");
  const optional = coff + COFF.size;
  if (!(u16(optional) in DIRECTORIES_AT)) throw new PeError("it is neither PE32 nor PE32+");
  const directories = optional + DIRECTORIES_AT[u16(optional)];
  const directoryCount = u32(directories - 4);
  const table = optional + u16(coff + COFF.optionalSize);
  if (directories + directoryCount * DIRECTORY.size > table) {
    throw new PeError("its data directories overrun their header");
  }

  const sectionCount = u16(coff + COFF.sectionCount);
  const tableSize = sectionCount * SECTION.size;
  const headerSize = u32(optional + OPTIONAL.headerSize);
  if (within(table, tableSize) + tableSize > headerSize || headerSize > fileSize) {
    throw new PeError("its header size is wrong");
  }
  const sections = Array.from({ length: sectionCount }, (_, index): PeSection => {
    const at = table + index * SECTION.size;
    const section = {
      name: String.fromCharCode(...head.subarray(at, at + 8)).split("\0")[0],
      virtualSize: u32(at + SECTION.virtualSize),
      virtualAddress: u32(at + SECTION.virtualAddress),
      fileSize: u32(at + SECTION.fileSize),
      fileOffset: u32(at + SECTION.fileOffset),
    };
    if (section.fileSize > 0 && section.fileOffset + section.fileSize > fileSize) {
      throw new PeError(`section ${index + 1} ends past the end of the file, which may be cut short`);
    }
    return section;
  });

  const machine = u16(coff + COFF.machine);
  return {
    arch: ARCHES[machine] ?? `0x${machine.toString(16)}`,
    isEfiApplication: u16(optional + OPTIONAL.subsystem) === EFI_APPLICATION,
    sectionAlignment: u32(optional + OPTIONAL.sectionAlignment),
    fileAlignment: u32(optional + OPTIONAL.fileAlignment),
    imageSize: u32(optional + OPTIONAL.imageSize),
    headerSize,
    dllCharacteristics: u16(optional + OPTIONAL.dllCharacteristics),
    directoryCount,
    offsets: { coff, optional, directories, sections: table },
    sections,
  };
}
