/** On the wire a line ends in CR LF, and a lone CR is CR NUL. */

const CR = 13;
const LF = 10;

export function toNetascii(bytes: Uint8Array): Uint8Array {
  const wire = new Uint8Array(bytes.length * 2);
  let length = 0;
  for (const byte of bytes) {
    if (byte === LF || byte === CR) wire[length++] = CR;
    wire[length++] = byte === CR ? 0 : byte;
  }
  return wire.subarray(0, length);
}

/** Holds back a CR at the end of a block until the next block shows whether LF or NUL follows. */
export class NetasciiDecoder {
  #afterCr = false;

  decode(wire: Uint8Array, last: boolean): Uint8Array {
    const bytes = new Uint8Array(wire.length + 1);
    let length = 0;
    for (const byte of wire) {
      if (this.#afterCr && byte !== LF) bytes[length++] = CR;
      if (byte !== CR && !(this.#afterCr && byte === 0)) bytes[length++] = byte;
      this.#afterCr = byte === CR;
    }
    if (last && this.#afterCr) bytes[length++] = CR;
    return bytes.subarray(0, length);
  }
}
