import type { AddressInfo, Server } from "node:net";
import { setTimeout as sleep } from "node:timers/promises";
import { messageOf } from "../text/printable.ts";
import { findTcpListener } from "./descriptor.ts";
import { bindToDevice, LEVEL, libc } from "./libc.ts";
import { assertSpareDescriptors } from "./shortage.ts";

export interface TcpOptions {
  readonly host: string;
  /** 0 picks a free port. */
  readonly port: number;
  readonly backlog: number;
  /** Without it, Linux takes connections to `host` from any interface. */
  readonly interface?: string;
}

const TCP_INFO = 11;
const TCP_LISTEN = 10;
/** In a listener's `struct tcp_info`, the 32-bit word that counts the connections waiting to be accepted. */
const QUEUE_LENGTH = 6;
/** A connection that is still waiting after this many turns of a timer is not going to be accepted. */
const PATIENCE = { turns: 5, ms: 40 } as const;

/**
 * A listening `node:net` server that can be checked. When `accept` fails, Deno reports nothing and never calls it
 * again, so the only sign is a queue of connections that does not move.
 */
export class TcpListener {
  /** Set by {@link check} when this listener must be closed and opened again. */
  failure: Error | undefined;
  readonly #fd: number;
  readonly #info = new Uint32Array(QUEUE_LENGTH + 1);
  readonly #count = (): void => void this.#accepted++;
  #accepted = 0;
  #problem: string | undefined;
  #isClosed = false;

  private constructor(readonly server: Server, readonly options: TcpOptions) {
    const { address, port } = server.address() as AddressInfo;
    this.#fd = findTcpListener(address, port);
    if (options.interface) bindToDevice(this.#fd, options.interface);
    // A connection over `maxConnections` is accepted and then dropped.
    server.on("connection", this.#count).on("drop", this.#count);
  }

  static async open(server: Server, options: TcpOptions): Promise<TcpListener> {
    const { host, port, backlog } = options;
    await new Promise<void>((resolve, reject) =>
      server.removeAllListeners("error").on("error", reject).listen({ host, port, backlog }, resolve)
    );
    try {
      return new TcpListener(server, options);
    } catch (error) {
      server.close();
      throw error;
    }
  }

  /** Why connections are not being accepted, if they are not. Each call tries to get them accepted again. */
  async check(): Promise<string | undefined> {
    return this.#problem = await this.#isStuck() ? await this.#mend() : this.failure?.message;
  }

  /** Leaves the connections open. */
  close(): void {
    if (!this.#isClosed) this.server.off("connection", this.#count).off("drop", this.#count).close();
    this.#isClosed = true;
  }

  /** Gives the cause. A failure that is mended at once is given too, unless it has been given before. */
  async #mend(): Promise<string | undefined> {
    try {
      assertSpareDescriptors("accept connections");
    } catch (error) {
      await this.#restart();
      return messageOf(error);
    }
    const message = "cannot accept connections: accept failed, as it does when descriptors or memory run out";
    if (await this.#restart()) return this.#problem ? undefined : message;
    this.failure = new Error(message);
    return message;
  }

  /** Listening again makes Deno call `accept`. Unlike a new socket, it keeps the waiting connections. */
  async #restart(): Promise<boolean> {
    const { _handle: handle } = this.server as { _handle?: { listen?(backlog: number): void } };
    const before = this.#accepted;
    handle?.listen?.(this.options.backlog);
    return !await this.#isStuck(before);
  }

  async #isStuck(before: number = this.#accepted): Promise<boolean> {
    for (let turns = 0; this.#accepted === before && this.#hasQueue(); turns++) {
      if (turns === PATIENCE.turns) return true;
      await sleep(PATIENCE.ms);
    }
    return false;
  }

  #hasQueue(): boolean {
    if (this.#isClosed) return false;
    const info = this.#info.fill(0);
    libc().getsockopt(this.#fd, LEVEL.TCP, TCP_INFO, info, Uint32Array.of(info.byteLength));
    if ((info[0] & 0xff) !== TCP_LISTEN) this.failure = new Error("the system closed the socket");
    return !this.failure && info[QUEUE_LENGTH] > 0;
  }
}
