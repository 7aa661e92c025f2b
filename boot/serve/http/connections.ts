import type { IncomingMessage, ServerResponse } from "node:http";
import type { Socket } from "node:net";

export interface HttpLimits {
  readonly connections: number;
  readonly connectionsPerAddress: number;
  readonly headerBytes: number;
  /** The most requests that one connection may have waiting for their replies. */
  readonly pipelined: number;
  /** The longest wait for a whole request, from the connection's start or its last reply. */
  readonly requestMs: number;
  /** A connection is closed when its reply makes no progress for this long. */
  readonly idleMs: number;
}

export const HTTP_LIMITS: HttpLimits = {
  connections: 16_384,
  // High, because a whole site may come through one NAT.
  connectionsPerAddress: 2048,
  headerBytes: 16_384,
  pipelined: 64,
  requestMs: 60_000,
  idleMs: 60_000,
};

interface Connection {
  readonly socket: Socket;
  readonly address: string;
  /** The requests not yet answered, oldest first. */
  readonly requests: IncomingMessage[];
}

/** Enforces the limits on connections. `node:http` times out slow requests only on sockets that it accepted itself. */
export class Connections {
  readonly #all = new Map<Socket, Connection>();
  readonly #byAddress = new Map<string, Set<Connection>>();
  /** The connections on which we are waiting for a complete request, and when each wait began. Oldest first. */
  readonly #waiting = new Map<Connection, number>();
  #timer: ReturnType<typeof setInterval> | undefined;

  constructor(readonly limits: HttpLimits, readonly onRefusal: (address: string, reason: string) => void) {}

  sockets(): IteratorObject<Socket> {
    return this.#all.keys();
  }

  /** Starts to track a new connection. Closes it and returns false if it is over a limit. */
  admit(socket: Socket): boolean {
    const address = socket.remoteAddress ?? "";
    const own = this.#byAddress.get(address) ?? new Set();
    const { connections, connectionsPerAddress, requestMs } = this.limits;
    const reached = own.size >= connectionsPerAddress
      ? `${connectionsPerAddress} connections from one address`
      : this.#all.size >= connections && !this.#makeRoom(own.size) && `${connections} connections`;
    if (reached) {
      this.onRefusal(address, `refused a connection: the limit of ${reached} is reached`);
      socket.destroy();
      return false;
    }
    const connection = { socket, address, requests: [] };
    this.#all.set(socket, connection);
    this.#byAddress.set(address, own.add(connection));
    this.#waiting.set(connection, performance.now());
    this.#timer ??= setInterval(() => this.#sweep(), requestMs / 10);
    socket.once("close", () => this.#forget(connection));
    return true;
  }

  /** Tracks a request that came over `socket`. False if the connection is closed, or this request is one too many. */
  begin(socket: Socket, request: IncomingMessage, response: ServerResponse): boolean {
    const connection = this.#all.get(socket);
    if (!connection) return false;
    if (connection.requests.push(request) > this.limits.pipelined) {
      this.#drop(connection, `it sent more than ${this.limits.pipelined} requests ahead of their replies`);
      return false;
    }
    response.once("finish", () => {
      connection.requests.shift();
      this.#waiting.delete(connection);
      if (this.#all.has(socket)) this.#waiting.set(connection, performance.now());
    });
    return true;
  }

  #sweep(): void {
    const now = performance.now();
    for (const [connection, since] of this.#waiting) {
      if (now - since < this.limits.requestMs) break;
      const [request] = connection.requests;
      if (request?.complete) this.#waiting.delete(connection);
      // An idle keep-alive connection is normal, so close it without an event.
      else if (!request && connection.socket.bytesWritten > 0) this.#drop(connection);
      else this.#drop(connection, `it sent no whole request in ${this.limits.requestMs / 1000} s`);
    }
  }

  /** Closes a connection, from the address that has the most if possible, so that a few cannot shut out the rest. */
  #makeRoom(ownCount: number): boolean {
    let most = new Set<Connection>();
    for (const some of this.#byAddress.values()) if (some.size > most.size) most = some;
    const isIdle = ({ requests }: Connection): boolean => !requests[0]?.complete;
    const victim = most.size > ownCount + 1
      ? most.values().find(isIdle) ?? most.values().next().value
      : this.#waiting.keys().find(isIdle);
    if (victim) this.#drop(victim, `the limit of ${this.limits.connections} connections is reached`);
    return victim !== undefined;
  }

  #drop(connection: Connection, reason?: string): void {
    if (reason) this.onRefusal(connection.address, `closed a connection: ${reason}`);
    this.#forget(connection);
    connection.socket.destroy();
  }

  #forget(connection: Connection): void {
    this.#all.delete(connection.socket);
    this.#waiting.delete(connection);
    const own = this.#byAddress.get(connection.address);
    if (own?.delete(connection) && own.size === 0) this.#byAddress.delete(connection.address);
    if (this.#all.size > 0) return;
    clearInterval(this.#timer);
    this.#timer = undefined;
  }
}
