/** Writes UEFI variables into an EDK2 flash image such as OVMF_VARS.fd, as the firmware itself would. */
import { Buffer } from "node:buffer";

export interface EfiVariable {
  name: string;
  guid: string;
  attributes: number;
  data: Uint8Array;
}

export type NetworkProtocol = "pxe" | "http" | "pxe6" | "http6";

/** A PCI device to boot from: a disk, or with `network` a network card. */
export interface BootEntry {
  title: string;
  slot: number;
  network?: { mac: Uint8Array; protocol: NetworkProtocol };
}

const GLOBAL = "8be4df61-93ca-11d2-aa0d-00e098032b8c";
const IMAGE_SECURITY = "d719b2cb-3d3a-4596-a3bc-dad00e67656f";
const SHIM = "605dab50-e046-4300-abb6-3dd810dd8b23";
const X509 = "a5c059a1-94e4-4aa7-87b5-ab155c2bf072";
const AUTHENTICATED_STORE = "aaf32c78-947b-439a-a180-2e144ec37792";

const AT_BOOT = 0x03; // non-volatile, and visible to boot services
const ALWAYS = 0x07; // and to the running system
const SIGNED_UPDATES = 0x27;

const STORE_HEADER = 28;
const RECORD_HEADER = 60;
const RECORD_MARK = 0x55aa;
const LIVE = 0x3f;
const DELETED = 0x3c;

/** A copy of the image in which each of the variables replaces any of the same name. */
export function setVariables(image: Uint8Array, variables: EfiVariable[]): Uint8Array {
  const flash = Buffer.from(image);
  const { records, end, limit } = readStore(flash);
  let offset = end;
  for (const { name, guid, attributes, data } of variables) {
    for (const old of records) {
      if (old.name === name && old.guid.equals(guidBytes(guid))) flash[old.offset + 2] = DELETED;
    }
    const header = Buffer.alloc(RECORD_HEADER);
    header.writeUInt16LE(RECORD_MARK, 0);
    header[2] = LIVE;
    header.writeUInt32LE(attributes, 4);
    header.writeUInt32LE(utf16(name).length, 36);
    header.writeUInt32LE(data.length, 40);
    header.set(guidBytes(guid), 44);
    const record = Buffer.concat([header, utf16(name), data]);
    if (offset + record.length > limit) throw new Error(`the variable store has no room for ${name}`);
    flash.set(record, offset);
    offset = align(offset + record.length);
  }
  return flash;
}

/** The certificates and hashes that Secure Boot accepts now, as signature lists. */
export function readDb(image: Uint8Array): Uint8Array {
  return readStore(Buffer.from(image)).records.find(({ name }) => name === "db")?.data ?? new Uint8Array();
}

export function dbVariable(lists: Uint8Array): EfiVariable {
  return { name: "db", guid: IMAGE_SECURITY, attributes: SIGNED_UPDATES, data: lists };
}

/** The Machine Owner Keys (MOK), which shim trusts in addition to db. */
export function mokVariable(lists: Uint8Array): EfiVariable {
  return { name: "MokList", guid: SHIM, attributes: AT_BOOT, data: lists };
}

/** DER certificates as EFI signature lists, one list each. */
export function signatureLists(certificates: Uint8Array[]): Uint8Array {
  return Buffer.concat(
    certificates.flatMap((
      der,
    ) => [guidBytes(X509), u32(44 + der.length), u32(0), u32(16 + der.length), guidBytes(SHIM), der]),
  );
}

/** Boot options in this order. The firmware appends any others that it discovers. */
export function bootVariables(entries: BootEntry[]): EfiVariable[] {
  const first = 0x1000; // clear of the options that the image already holds
  const options = entries.map((entry, index) => {
    const path = devicePath(entry);
    const active = u32(1);
    return {
      name: `Boot${(first + index).toString(16).toUpperCase()}`,
      data: Buffer.concat([active, u16(path.length), utf16(entry.title), path]),
    };
  });
  const order = { name: "BootOrder", data: Buffer.concat(entries.map((_, index) => u16(first + index))) };
  return [...options, order].map((variable) => ({ ...variable, guid: GLOBAL, attributes: ALWAYS }));
}

// UEFI specification, section 10.3.
function devicePath({ slot, network }: BootEntry): Buffer {
  const node = (type: number, subtype: number, body: Uint8Array = new Uint8Array()): Buffer =>
    Buffer.concat([Uint8Array.of(type, subtype), u16(4 + body.length), body]);
  const pciRoot = node(2, 1, Buffer.concat([u32(0x0a0341d0), u32(0)]));
  const nodes = [pciRoot, node(1, 1, Uint8Array.of(0, slot))];
  if (network) {
    const ethernet = node(3, 11, Buffer.concat([network.mac, Buffer.alloc(26), Uint8Array.of(1)]));
    const ipv4 = node(3, 12, Buffer.alloc(23));
    const ipv6 = node(3, 13, Buffer.alloc(56).fill(64, 39, 40)); // the firmware's own path has a prefix length of 64
    const uri = node(3, 24);
    nodes.push(ethernet, ...{ pxe: [ipv4], http: [ipv4, uri], pxe6: [ipv6], http6: [ipv6, uri] }[network.protocol]);
  }
  return Buffer.concat([...nodes, node(0x7f, 0xff)]);
}

interface Store {
  records: { offset: number; name: string; guid: Buffer; data: Buffer }[];
  /** Where the free space starts. */
  end: number;
  limit: number;
}

function readStore(flash: Buffer): Store {
  const start = flash.toString("latin1", 40, 44) === "_FVH" ? flash.readUInt16LE(48) : -1;
  if (start < 0 || !flash.subarray(start, start + 16).equals(guidBytes(AUTHENTICATED_STORE))) {
    throw new Error("this is not an EDK2 variable store");
  }
  const limit = Math.min(start + flash.readUInt32LE(start + 16), flash.length);
  const records: Store["records"] = [];
  let offset = start + STORE_HEADER;
  while (offset + RECORD_HEADER <= limit && flash.readUInt16LE(offset) === RECORD_MARK) {
    const nameAt = offset + RECORD_HEADER;
    const dataAt = nameAt + flash.readUInt32LE(offset + 36);
    const next = dataAt + flash.readUInt32LE(offset + 40);
    if (flash[offset + 2] === LIVE) {
      const name = flash.toString("utf16le", nameAt, dataAt - 2);
      records.push({ offset, name, guid: flash.subarray(offset + 44, nameAt), data: flash.subarray(dataAt, next) });
    }
    offset = align(next);
  }
  return { records, end: offset, limit };
}

function guidBytes(guid: string): Buffer {
  const groups = guid.split("-").map((group) => Buffer.from(group, "hex"));
  return Buffer.concat(groups.map((group, index) => index < 3 ? group.reverse() : group));
}

function align(offset: number): number {
  return Math.ceil(offset / 4) * 4;
}

function utf16(text: string): Buffer {
  return Buffer.from(`${text}\0`, "utf16le");
}

function u16(value: number): Uint8Array {
  return Uint8Array.of(value, value >> 8);
}

function u32(value: number): Uint8Array {
  return Uint8Array.of(value, value >> 8, value >> 16, value >> 24);
}
