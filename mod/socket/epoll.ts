import { check, libc, NONBLOCK_CLOEXEC } from "./libc.ts";

/** The pause after a failed read, so that a lasting error does not keep the thread busy. */
export const RETRY_MS = 100;
const CAPACITY = 256;
const CLOEXEC = 0x80000;
const EPOLL = { IN: 1, ADD: 1, DEL: 2 } as const;

/** A set of descriptors to wait on. */
export class Epoll {
  readonly #fd = check(libc().epoll_create1(CLOEXEC), "create an epoll set");
  // The size of `struct epoll_event` in 32-bit words. It is packed on x86-64 and padded elsewhere.
  readonly #stride = Deno.build.arch === "x86_64" ? 3 : 4;
  readonly #events = new Int32Array(CAPACITY * this.#stride);

  add(fd: number): void {
    const event = new Int32Array(this.#stride);
    event[0] = EPOLL.IN;
    event[this.#stride - 2] = fd;
    check(libc().epoll_ctl(this.#fd, EPOLL.ADD, fd, event), "watch a socket");
  }

  remove(fd: number): void {
    libc().epoll_ctl(this.#fd, EPOLL.DEL, fd, null);
  }

  /** Blocks the thread, and returns how many descriptors are readable. */
  wait(timeoutMs: number): number {
    return Math.max(0, libc().epoll_wait(this.#fd, this.#events, CAPACITY, timeoutMs));
  }

  async waitAsync(): Promise<number> {
    return Math.max(0, await libc().epollWaitAsync(this.#fd, this.#events, CAPACITY, -1));
  }

  /** The nth readable descriptor of the last wait. */
  ready(n: number): number {
    return this.#events[(n + 1) * this.#stride - 2];
  }

  close(): void {
    libc().close(this.#fd);
  }
}

/** An eventfd, which any thread can make readable to wake an epoll wait. */
export function createBell(): number {
  return check(libc().eventfd(0, NONBLOCK_CLOEXEC), "create an eventfd");
}

export function ringBell(fd: number): void {
  libc().write(fd, BigUint64Array.of(1n), 8n);
}

export function silenceBell(fd: number): void {
  libc().read(fd, new BigUint64Array(1), 8n);
}

class Watcher {
  readonly #epoll = new Epoll();
  readonly #bell: number;
  readonly #handlers = new Map<number, () => void>();
  #running: Promise<void> | undefined;

  constructor() {
    try {
      this.#bell = createBell();
    } catch (error) {
      this.#epoll.close();
      throw error;
    }
    this.#handlers.set(this.#bell, () => silenceBell(this.#bell));
    this.#epoll.add(this.#bell);
  }

  watch(fd: number, onReadable: () => void): () => void {
    this.#epoll.add(fd);
    this.#handlers.set(fd, onReadable);
    this.#running ??= this.#run();
    return () => {
      this.#epoll.remove(fd);
      this.#handlers.delete(fd);
      if (this.#handlers.size === 1) ringBell(this.#bell);
    };
  }

  async #run(): Promise<void> {
    while (this.#handlers.size > 1) {
      const count = await this.#epoll.waitAsync();
      for (let n = 0; n < count; n++) this.#handlers.get(this.#epoll.ready(n))?.();
    }
    this.#running = undefined;
  }
}

// All sockets share one watcher, because each wait occupies a thread of the small pool that Deno's file calls use.
let watcher: Watcher | undefined;

/**
 * Calls `onReadable`, which must not throw, while `fd` has input. Call the returned function once, before closing `fd`.
 */
function watchReadable(fd: number, onReadable: () => void): () => void {
  return (watcher ??= new Watcher()).watch(fd, onReadable);
}

/** A watch that its reader can suspend after a failed read, since the socket would be reported again at once. */
export class Watch {
  #unwatch: (() => void) | undefined;
  #timer: ReturnType<typeof setTimeout> | undefined;

  constructor(readonly fd: number, readonly onReadable: () => void) {
    this.#unwatch = watchReadable(fd, onReadable);
  }

  pause(): void {
    this.close();
    this.#timer = setTimeout(() => {
      try {
        this.#unwatch = watchReadable(this.fd, this.onReadable);
      } catch {
        this.pause();
      }
    }, RETRY_MS);
  }

  /** Call it before closing the descriptor. */
  close(): void {
    clearTimeout(this.#timer);
    this.#unwatch?.();
    this.#unwatch = undefined;
  }
}
