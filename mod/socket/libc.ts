/** The C library calls that Deno lacks. Numbers and layouts are those of 64-bit little-endian Linux: x86-64 and arm64. */

const SYMBOLS = {
  __errno_location: { parameters: [], result: "pointer" },
  strerror: { parameters: ["i32"], result: "pointer" },
  socket: { parameters: ["i32", "i32", "i32"], result: "i32" },
  close: { parameters: ["i32"], result: "i32" },
  bind: { parameters: ["i32", "buffer", "u32"], result: "i32" },
  connect: { parameters: ["i32", "buffer", "u32"], result: "i32" },
  getsockname: { parameters: ["i32", "buffer", "buffer"], result: "i32" },
  getsockopt: { parameters: ["i32", "i32", "i32", "buffer", "buffer"], result: "i32" },
  setsockopt: { parameters: ["i32", "i32", "i32", "buffer", "u32"], result: "i32" },
  ioctl: { parameters: ["i32", "usize", "buffer"], result: "i32" },
  sendto: { parameters: ["i32", "buffer", "usize", "i32", "buffer", "u32"], result: "i32" },
  recvfrom: { parameters: ["i32", "buffer", "usize", "i32", "buffer", "buffer"], result: "i32" },
  sendmsg: { parameters: ["i32", "buffer", "i32"], result: "i32" },
  recvmsg: { parameters: ["i32", "buffer", "i32"], result: "i32" },
  read: { parameters: ["i32", "buffer", "usize"], result: "i32" },
  write: { parameters: ["i32", "buffer", "usize"], result: "i32" },
  writeAsync: { name: "write", parameters: ["i32", "buffer", "usize"], result: "i32", nonblocking: true },
  ftruncate: { parameters: ["i32", "i64"], result: "i32", nonblocking: true },
  fstatvfs: { parameters: ["i32", "buffer"], result: "i32", nonblocking: true },
  linkat: { parameters: ["i32", "buffer", "i32", "buffer", "i32"], result: "i32", nonblocking: true },
  fsync: { parameters: ["i32"], result: "i32", nonblocking: true },
  eventfd: { parameters: ["u32", "i32"], result: "i32" },
  epoll_create1: { parameters: ["i32"], result: "i32" },
  epoll_ctl: { parameters: ["i32", "i32", "i32", "buffer"], result: "i32" },
  epoll_wait: { parameters: ["i32", "buffer", "i32", "i32"], result: "i32" },
  epollWaitAsync: { name: "epoll_wait", parameters: ["i32", "buffer", "i32", "i32"], result: "i32", nonblocking: true },
  getrlimit: { parameters: ["i32", "buffer"], result: "i32" },
  getifaddrs: { parameters: ["buffer"], result: "i32" },
  freeifaddrs: { parameters: ["pointer"], result: "void" },
  inet_pton: { parameters: ["i32", "buffer", "buffer"], result: "i32" },
  inet_ntop: { parameters: ["i32", "buffer", "buffer", "u32"], result: "pointer" },
} as const;

export type Libc = Deno.DynamicLibrary<typeof SYMBOLS>["symbols"];

export const AF = { INET: 2, INET6: 10, PACKET: 17 } as const;
export const LEVEL = { IP: 0, SOCKET: 1, TCP: 6, UDP: 17, IPV6: 41 } as const;
export const SO = { TYPE: 3, ERROR: 4, BROADCAST: 6, SNDBUF: 7, RCVBUF: 8, BINDTODEVICE: 25, ACCEPTCONN: 30 } as const;
export const ERRNO = { INTR: 4, AGAIN: 11, NETDOWN: 100, NOBUFS: 105, CONNREFUSED: 111 } as const;
export const MSG_CONFIRM = 0x800;
export const SOCK_DGRAM = 2;
export const NONBLOCK_CLOEXEC = 0x800 | 0x80000;
export const SIOCGIFINDEX = 0x8933n;
const IFNAMSIZ = 16;
const FORCED = { [SO.SNDBUF]: 32, [SO.RCVBUF]: 33 } as const;

const ERROR_TYPES: Record<number, new (message: string) => Error> = {
  1: Deno.errors.PermissionDenied,
  13: Deno.errors.PermissionDenied,
  19: Deno.errors.NotFound,
  98: Deno.errors.AddrInUse,
  99: Deno.errors.AddrNotAvailable,
  111: Deno.errors.ConnectionRefused,
};

const CODES: Record<number, string> = { 12: "ENOMEM", 23: "ENFILE", 24: "EMFILE", 105: "ENOBUFS" };

// Loaded once for each thread, and shared by all its sockets.
let loaded: { symbols: Libc; errno: Int32Array } | undefined;

export function libc(): Libc {
  if (!loaded) {
    if (Deno.build.os !== "linux") throw new Deno.errors.NotSupported("serving a network needs Linux");
    const { symbols } = Deno.dlopen("libc.so.6", SYMBOLS);
    loaded = { symbols, errno: new Int32Array(Deno.UnsafePointerView.getArrayBuffer(symbols.__errno_location()!, 4)) };
  }
  return loaded.symbols;
}

/** Read it straight after the call that failed. */
export function errno(): number {
  return loaded?.errno[0] ?? 0;
}

export function systemError(doing: string, code: number = errno()): Error {
  const reason = Deno.UnsafePointerView.getCString(libc().strerror(code)!);
  return Object.assign(new (ERROR_TYPES[code] ?? Error)(`cannot ${doing}: ${reason}`), { code: CODES[code] });
}

/** Takes the result of a read. False if there was nothing to read or the interface is down; other failures throw. */
export function isPacket(length: number): boolean {
  if (length >= 0) return true;
  const code = errno();
  if (code === ERRNO.AGAIN || code === ERRNO.INTR || code === ERRNO.NETDOWN) return false;
  throw systemError("receive", code);
}

export function check(result: number, doing: string): number {
  if (result < 0) throw systemError(doing);
  return result;
}

export function cString(text: string): Uint8Array<ArrayBuffer> {
  return new TextEncoder().encode(text + "\0");
}

/** The caller must keep `bytes` alive for as long as C may use the address. */
export function addressOf(bytes: ArrayBufferView): bigint {
  return Deno.UnsafePointer.value(Deno.UnsafePointer.of(bytes as Uint8Array<ArrayBuffer>));
}

export function setOption(fd: number, level: number, name: number, value: number): number {
  return libc().setsockopt(fd, level, name, Int32Array.of(value), 4);
}

export function getOption(fd: number, level: number, name: number): number | undefined {
  const value = new Int32Array(1);
  return libc().getsockopt(fd, level, name, value, Uint32Array.of(4)) < 0 ? undefined : value[0];
}

/** With CAP_NET_ADMIN the size may exceed the system's limit. Without it, the kernel caps the size at that limit. */
export function setBufferSize(fd: number, which: keyof typeof FORCED, bytes: number): void {
  if (setOption(fd, LEVEL.SOCKET, FORCED[which], bytes) < 0) setOption(fd, LEVEL.SOCKET, which, bytes);
}

export function interfaceIndex(name: string): number {
  const index = askInterface(name, SIOCGIFINDEX);
  if (!index) throw noSuchInterface(name);
  return index;
}

/** The number that an interface request gives, or 0 when there is no such interface. */
export function askInterface(name: string, request: bigint): number {
  const bytes = cString(name);
  if (bytes.length > IFNAMSIZ || name.includes("\0")) return 0;
  const fd = check(libc().socket(AF.INET, SOCK_DGRAM | NONBLOCK_CLOEXEC, 0), "open a socket");
  const ifreq = new Uint8Array(40);
  ifreq.set(bytes);
  const result = libc().ioctl(fd, request, ifreq);
  libc().close(fd);
  return result < 0 ? 0 : new DataView(ifreq.buffer).getInt32(IFNAMSIZ, true);
}

export function bindToDevice(fd: number, name: string): void {
  const bytes = cString(name);
  // An empty name would mean "every interface", and a long one would be cut short.
  if (!name || bytes.length > IFNAMSIZ || name.includes("\0")) throw noSuchInterface(name);
  check(libc().setsockopt(fd, LEVEL.SOCKET, SO.BINDTODEVICE, bytes, bytes.length), `bind a socket to ${name}`);
}

function noSuchInterface(name: string): Error {
  return new Deno.errors.NotFound(`there is no network interface named ${JSON.stringify(name)}`);
}
