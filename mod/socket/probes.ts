import { watchReadable } from "./epoll.ts";
import { libc, setBufferSize, SO } from "./libc.ts";

type Settle<T> = (answer: T | undefined) => void;

const BUFFER_BYTES = 4 << 20;
const READ_BATCH = 4096;

/** Questions of the form "who has this address?" that wait on one socket. With none waiting, the socket costs nothing. */
export class Probes<T> {
  readonly #waiting = new Map<string, Set<Settle<T>>>();
  #unwatch: (() => void) | undefined;

  /** `readOne` takes one packet off `fd`, passes what it says to `answer`, and returns false when there was none. */
  constructor(readonly fd: number, readonly readOne: () => boolean) {
    setBufferSize(fd, SO.SNDBUF, BUFFER_BYTES);
    this.#rest();
  }

  /** Call this before sending the question. Undefined means that nobody answered in time. */
  expect(address: string, timeoutMs: number): Promise<T | undefined> {
    return new Promise((resolve) => {
      if (!this.#unwatch) this.#listen();
      const waiting = this.#waiting.get(address) ?? new Set();
      const settle: Settle<T> = (answer) => {
        clearTimeout(timer);
        waiting.delete(settle);
        if (waiting.size === 0) this.#waiting.delete(address);
        if (this.#waiting.size === 0) this.#rest();
        resolve(answer);
      };
      const timer = setTimeout(() => {
        // After a busy spell the answer may be waiting unread.
        this.#read();
        if (waiting.has(settle)) settle(undefined);
      }, timeoutMs);
      this.#waiting.set(address, waiting.add(settle));
    });
  }

  answer(address: string, answer: T | undefined): void {
    this.#waiting.get(address)?.forEach((settle) => settle(answer));
  }

  /** Ends every question unanswered, and closes the socket. */
  close(): void {
    for (const address of this.#waiting.keys()) this.answer(address, undefined);
    libc().close(this.fd);
  }

  #listen(): void {
    // What was queued while nobody asked is stale.
    this.#read();
    setBufferSize(this.fd, SO.RCVBUF, BUFFER_BYTES);
    this.#unwatch = watchReadable(this.fd, () => this.#read());
  }

  #rest(): void {
    this.#unwatch?.();
    this.#unwatch = undefined;
    setBufferSize(this.fd, SO.RCVBUF, 0);
  }

  #read(): void {
    for (let count = 0; count < READ_BATCH && this.readOne(); count++);
  }
}
