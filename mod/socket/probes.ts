import { Watch } from "./epoll.ts";
import { libc, setBufferSize, SO } from "./libc.ts";

interface Question<T> {
  readonly address: string;
  readonly settle: (answer: T | undefined) => void;
}

/** Questions that time out at the same tick, and share one timer. */
interface Batch<T> {
  readonly questions: Question<T>[];
  readonly timer: ReturnType<typeof setTimeout>;
}

const BUFFER_BYTES = 4 << 20;
const READ_BATCH = 4096;
const TICK_MS = 4;

/** Pending "who has this address?" questions on one socket. The socket is not watched while there are none. */
export class Probes<T> {
  /** As `UdpSocket.failure`. */
  failure: Error | undefined;
  readonly #waiting = new Map<string, Question<T>[]>();
  readonly #batches = new Map<number, Batch<T>>();
  #watch: Watch | undefined;

  /** `readOne` takes one packet off `fd`, passes what it says to `answer`, and returns false when there was none. */
  constructor(readonly fd: number, readonly readOne: () => boolean) {
    setBufferSize(fd, SO.SNDBUF, BUFFER_BYTES);
    this.#rest();
  }

  /** Call this before sending the question. Undefined means that nobody answered in time. */
  expect(address: string, timeoutMs: number): Promise<T | undefined> {
    if (this.#waiting.size === 0) this.#listen();
    return new Promise((settle) => {
      const question = { address, settle };
      this.#waiting.set(address, this.#waiting.get(address)?.concat(question) ?? [question]);
      this.#batchAfter(timeoutMs).questions.push(question);
    });
  }

  answer(address: string, answer: T | undefined): void {
    for (const question of this.#waiting.get(address) ?? []) this.#end(question, answer);
  }

  /** Ends every question unanswered, and closes the socket. */
  close(): void {
    for (const address of this.#waiting.keys()) this.answer(address, undefined);
    libc().close(this.fd);
  }

  #batchAfter(timeoutMs: number): Batch<T> {
    const now = performance.now();
    const tick = Math.ceil((now + timeoutMs) / TICK_MS);
    let batch = this.#batches.get(tick);
    if (batch) return batch;
    const questions: Question<T>[] = [];
    const timer = setTimeout(() => {
      this.#batches.delete(tick);
      // If the event loop was busy, an answer may have arrived but not been read yet.
      this.#read();
      for (const question of questions) this.#end(question, undefined);
    }, Math.ceil(tick * TICK_MS - now));
    this.#batches.set(tick, batch = { questions, timer });
    return batch;
  }

  #end(question: Question<T>, answer: T | undefined): void {
    const asked = this.#waiting.get(question.address);
    if (!asked?.includes(question)) return;
    if (asked.length > 1) this.#waiting.set(question.address, asked.filter((other) => other !== question));
    else this.#waiting.delete(question.address);
    if (this.#waiting.size === 0) this.#rest();
    question.settle(answer);
  }

  #listen(): void {
    // Discard packets that arrived while no question was pending.
    this.#read();
    setBufferSize(this.fd, SO.RCVBUF, BUFFER_BYTES);
    try {
      this.#watch = new Watch(this.fd, () => this.#read());
    } catch {
      // There is no descriptor to watch with. The answers are still read when the questions time out.
    }
  }

  #rest(): void {
    for (const { timer } of this.#batches.values()) clearTimeout(timer);
    this.#batches.clear();
    this.#watch?.close();
    this.#watch = undefined;
    setBufferSize(this.fd, SO.RCVBUF, 0);
  }

  #read(): void {
    try {
      for (let count = 0; count < READ_BATCH && this.readOne(); count++);
    } catch (error) {
      this.failure ??= error as Error;
      this.#watch?.pause();
    }
  }
}
