import { messageOf, printable } from "../text/printable.ts";
import { decodeName, decodePacket, type Options } from "./codec.ts";

const REQUESTS = { read: "RRQ", write: "WRQ", directory: "DIR" } as const;

/** Any packet as one printable line. */
export function describePacket(bytes: Uint8Array): string {
  try {
    return printable(describe(bytes));
  } catch (error) {
    return printable(`malformed: ${messageOf(error)}`);
  }
}

function describe(bytes: Uint8Array): string {
  const packet = decodePacket(bytes);
  switch (packet.type) {
    case "data":
      return `DATA ${packet.block} (${packet.data.length} bytes)`;
    case "ack":
      return `ACK ${packet.block}`;
    case "error":
      return `ERROR ${packet.code} ${packet.message}`;
    case "oack":
      return `OACK${listed(packet.options)}`;
    default:
      return `${REQUESTS[packet.type]} ${decodeName(packet.name)} ${packet.mode}${listed(packet.options)}`;
  }
}

function listed(options: Options): string {
  return [...options].map(([name, value]) => ` ${name}=${value}`).join("");
}
