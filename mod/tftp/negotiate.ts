import { BLOCK_SIZE, encodePacket, numberOption, type RequestPacket } from "./codec.ts";
import type { Terms } from "./session.ts";

/** The most that the server will grant to one request. */
export interface Bounds {
  readonly maxBlockSize: number;
  readonly maxWindow: number;
  readonly timeoutMs: number;
  readonly retries: number;
  /** The size of the file to be read; absent for an upload. */
  readonly size?: number;
  readonly avoidEmptyLastBlock?: boolean;
}

const MAX_WINDOW_BYTES = 128 * 1024;
const MAX_TIMEOUT_SECONDS = 255;

/** The largest block that crosses a link of this MTU in one piece. */
export function blockSizeForMtu(mtu: number, family: 4 | 6): number {
  return mtu ? mtu - (family === 6 ? 52 : 32) : BLOCK_SIZE.standard;
}

/** RFC 2347, 2348, 2349 and 7440. Only requested options are answered, and an invalid value is ignored. */
export function negotiate(request: RequestPacket, bounds: Bounds): Terms {
  const { options } = request;
  const netascii = request.mode === "netascii";
  const askedBlock = numberOption(options, "blksize", BLOCK_SIZE.min);
  const blockSize = askedBlock === undefined ? BLOCK_SIZE.standard : chooseBlockSize(askedBlock, bounds);
  const askedWindow = numberOption(options, "windowsize", 1);
  const window = Math.max(1, Math.floor(Math.min(askedWindow ?? 1, bounds.maxWindow, MAX_WINDOW_BYTES / blockSize)));
  const askedSeconds = numberOption(options, "timeout", 1);
  const seconds = askedSeconds !== undefined && askedSeconds <= MAX_TIMEOUT_SECONDS ? askedSeconds : undefined;
  const granted = new Map([
    ["blksize", askedBlock && blockSize],
    ["windowsize", askedWindow && window],
    ["timeout", seconds],
    ["tsize", sizeToTell(request, bounds.size)],
  ]);
  const answers = new Map<string, string>();
  for (const name of options.keys()) if (granted.get(name) !== undefined) answers.set(name, `${granted.get(name)}`);
  return {
    blockSize,
    window,
    netascii,
    timeoutMs: seconds ? seconds * 1000 : bounds.timeoutMs,
    timeoutAgreed: seconds !== undefined,
    retries: bounds.retries,
    oack: answers.size ? encodePacket({ type: "oack", options: answers }) : undefined,
    oackHasSize: answers.has("tsize"),
  };
}

function chooseBlockSize(asked: number, { maxBlockSize, size, avoidEmptyLastBlock }: Bounds): number {
  const largest = Math.max(BLOCK_SIZE.min, Math.floor(Math.min(asked, maxBlockSize, BLOCK_SIZE.max)));
  if (!avoidEmptyLastBlock || !size) return largest;
  for (let candidate = largest; candidate >= BLOCK_SIZE.min; candidate--) if (size % candidate) return candidate;
  return largest;
}

function sizeToTell({ type, mode, options }: RequestPacket, size: number | undefined): number | undefined {
  if (type === "write") return numberOption(options, "tsize", 0);
  // Finding the converted size would mean reading the whole file first.
  if (mode === "netascii") return undefined;
  // curl treats a size of 0 as an error. It always sends the timeout option, which UEFI (which needs the size) never
  // does.
  if (size === 0 && options.has("timeout")) return undefined;
  return options.has("tsize") ? size : undefined;
}
