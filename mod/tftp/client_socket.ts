import { lookup } from "node:dns/promises";

export interface Peer {
  readonly hostname: string;
  readonly port: number;
}

export type Trace = (direction: "sent" | "received", bytes: Uint8Array, peer: Peer) => void;

/** A plain datagram socket that sends in order. It needs no FFI, so the client runs wherever Deno does. */
export class ClientSocket {
  readonly #connection: Deno.DatagramConn;
  #sending = Promise.resolve();
  #closed = false;

  constructor(server: Peer, readonly onError: (error: unknown) => void, readonly trace?: Trace) {
    const hostname = server.hostname.includes(":") ? "::" : "0.0.0.0";
    this.#connection = Deno.listenDatagram({ transport: "udp", hostname, port: 0 });
  }

  async listen(onPacket: (bytes: Uint8Array, from: Peer) => void): Promise<void> {
    const buffer = new Uint8Array(65_536);
    try {
      while (!this.#closed) {
        const [bytes, from] = await this.#connection.receive(buffer) as [Uint8Array, Deno.NetAddr];
        this.trace?.("received", bytes, from);
        if (!this.#closed) onPacket(bytes, from);
      }
    } catch (error) {
      if (!this.#closed) this.onError(error);
    }
  }

  send(packet: Uint8Array, to: Peer): void {
    const bytes = packet.slice();
    this.trace?.("sent", bytes, to);
    this.#sending = this.#sending
      .then(async () => void await this.#connection.send(bytes, { transport: "udp", ...to }))
      .catch(this.onError);
  }

  /** Waits until what was sent has left. */
  async close(): Promise<void> {
    this.#closed = true;
    await this.#sending;
    this.#connection.close();
  }
}

/** IPv4 comes first, because many TFTP servers have nothing else. */
export async function findServer(host: string, port: number): Promise<Peer> {
  if (host.includes(":") || /^\d+(\.\d+){3}$/.test(host)) return { hostname: host, port };
  const found = await lookup(host, { all: true }).catch(() => []);
  const best = found.find(({ family }) => family === 4) ?? found[0];
  if (!best) throw new Error(`cannot find the host ${JSON.stringify(host)}`);
  return { hostname: best.address, port };
}
