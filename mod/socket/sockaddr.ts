import { parseIpv4 } from "../net/ipv4.ts";
import { AF, cString, libc } from "./libc.ts";

export type Family = 4 | 6;

export function familyOf(address: string): Family {
  return address.includes(":") ? 6 : 4;
}

/** An address in network order. An IPv6 zone is dropped: our sockets are bound to their interface already. */
export function addressBytes(address: string): Uint8Array<ArrayBuffer> {
  const six = familyOf(address) === 6;
  const bytes = new Uint8Array(six ? 16 : 4);
  if (libc().inet_pton(six ? AF.INET6 : AF.INET, cString(six ? address.split("%")[0] : address), bytes) !== 1) {
    throw new TypeError(`${JSON.stringify(address)} is not an IP address`);
  }
  return bytes;
}

export function formatAddress(bytes: Uint8Array, at: number, family: Family): string {
  if (family === 4) return `${bytes[at]}.${bytes[at + 1]}.${bytes[at + 2]}.${bytes[at + 3]}`;
  const text = new Uint8Array(46);
  libc().inet_ntop(AF.INET6, bytes.slice(at, at + 16), text, text.length);
  return String.fromCharCode(...text.subarray(0, text.indexOf(0)));
}

/** A reusable `sockaddr_in` or `sockaddr_in6`. */
export class Sockaddr {
  readonly bytes: Uint8Array<ArrayBuffer> = new Uint8Array(new ArrayBuffer(28));
  readonly #view = new DataView(this.bytes.buffer);
  readonly #length = new Uint32Array(new ArrayBuffer(4));

  set(address: string, port: number): this {
    if (!Number.isInteger(port) || port < 0 || port > 0xffff) throw new RangeError(`${port} is not a port`);
    const four = parseIpv4(address);
    this.bytes.fill(0);
    this.bytes[0] = four === undefined ? AF.INET6 : AF.INET;
    this.#view.setUint16(2, port);
    if (four === undefined) this.bytes.set(addressBytes(address), 8);
    else this.#view.setUint32(4, four);
    return this;
  }

  /** Loads the local address of `fd`. False when `fd` is not an IP socket. */
  readLocal(fd: number): boolean {
    if (libc().getsockname(fd, this.bytes, this.room()) < 0) return false;
    return this.bytes[0] === AF.INET || this.bytes[0] === AF.INET6;
  }

  /** The `addrlen` argument for calls that fill in an address, reset to the buffer's size. */
  room(): Uint32Array<ArrayBuffer> {
    this.#length[0] = this.bytes.length;
    return this.#length;
  }

  get address(): string {
    return this.bytes[0] === AF.INET ? formatAddress(this.bytes, 4, 4) : formatAddress(this.bytes, 8, 6);
  }

  get port(): number {
    return this.#view.getUint16(2);
  }
}
