import { setImmediate, setTimeout as sleep } from "node:timers/promises";
import { smallBytes } from "../collections/small_bytes.ts";
import type { UdpOptions } from "./bind_udp.ts";
import { RETRY_MS } from "./epoll.ts";
import { errno, getOption, isPacket, LEVEL, libc, MSG_CONFIRM, SO, systemError } from "./libc.ts";
import { listenOnInterface } from "./listen_on_interface.ts";
import { Sockaddr } from "./sockaddr.ts";

export type PacketHandler = (bytes: Uint8Array, address: string, port: number) => void;
export type ErrorHandler = (error: Error) => void;

export interface UdpSocket {
  readonly port: number;
  /**
   * The first error in receiving. The socket keeps trying, but a server should open a new one: some errors also cost a
   * socket its tie to the interface.
   */
  readonly failure: Error | undefined;
  /**
   * Never throws: a failure goes to the socket's error handler. `heard` (MSG_CONFIRM) tells the kernel that the peer
   * has just answered, so that it does not repeat its ARP request, which some boot loaders ignore.
   */
  send(bytes: Uint8Array, address: string, port: number, heard?: boolean): void;
  /** Resolves once the packets that have arrived so far have been handled. */
  catchUp(): Promise<void>;
  close(): void;
}

/** Packets handled before timers and other sockets get a turn. */
export const BATCH = 64;
export const MAX_DATAGRAM = 65_536;

let spare: Uint8Array<ArrayBuffer> | undefined;

/** Passes an error to a handler, and ignores any error that the handler throws. */
export function report(onError: ErrorHandler, error: unknown): void {
  try {
    onError(error instanceof Error ? error : new Error(String(error)));
  } catch {
    // There is nowhere else to report this, and the socket must keep working.
  }
}

/**
 * A UDP socket that receives and sends on one interface only. `onPacket` may keep the bytes, and may throw. Throws
 * `AddrInUse`, `PermissionDenied` or, for an unknown interface, `NotFound`.
 */
export function openUdp(options: UdpOptions, onPacket: PacketHandler, onError: ErrorHandler): UdpSocket {
  const c = libc();
  const buffer = new Uint8Array(MAX_DATAGRAM);
  const room = BigInt(buffer.length);
  const peer = new Sockaddr();
  const { connection, fd, port } = listenOnInterface(options);
  let closed = false;
  let failure: Error | undefined;

  function deliver(length: number, address: string, port: number, from: Uint8Array = buffer): void {
    try {
      const bytes = smallBytes(length);
      bytes.set(from.subarray(0, length));
      onPacket(bytes, address, port);
    } catch (error) {
      report(onError, error);
    }
  }

  async function receive(): Promise<void> {
    for (let budget = BATCH; !closed;) {
      try {
        const [first, from] = await connection.receive(buffer) as [Uint8Array, Deno.NetAddr];
        if (!closed) deliver(first.length, from.hostname, from.port);
        // Deno's call costs a promise for each packet, so the rest of a burst is read directly.
        while (--budget > 0 && !closed) {
          const length = c.recvfrom(fd, buffer, room, 0, peer.bytes, peer.room());
          if (!isPacket(length)) break;
          deliver(length, peer.address, peer.port);
        }
      } catch (error) {
        if (closed) return;
        if (!failure) report(onError, failure = error as Error);
        await sleep(RETRY_MS, undefined, { ref: false });
      }
      if (budget > 0 || closed) continue;
      await setImmediate();
      budget = BATCH;
    }
  }

  receive();
  return {
    port,
    get failure(): Error | undefined {
      // Deno's `receive` does not wake for an error, such as the one that a destroyed socket gets.
      const code = closed || failure ? 0 : getOption(fd, LEVEL.SOCKET, SO.ERROR);
      return code ? failure = systemError("receive", code) : failure;
    },
    send(bytes, address, port, heard): void {
      if (closed) return;
      try {
        const to = peer.set(address, port).bytes;
        const flags = heard ? MSG_CONFIRM : 0;
        if (c.sendto(fd, bytes as Uint8Array<ArrayBuffer>, BigInt(bytes.length), flags, to, to.length) >= 0) return;
        const code = errno();
        throw systemError(`send to ${address} port ${port} on ${options.interface}`, code);
      } catch (error) {
        report(onError, error);
      }
    },
    async catchUp(): Promise<void> {
      // Deno may have read a packet and not passed it on yet. Its `receive` owns `buffer`, so this needs another.
      await setImmediate();
      spare ??= new Uint8Array(MAX_DATAGRAM);
      for (let count = 0; count < BATCH && !closed; count++) {
        const length = c.recvfrom(fd, spare, room, 0, peer.bytes, peer.room());
        if (length < 0) return;
        deliver(length, peer.address, peer.port, spare);
      }
    },
    close(): void {
      if (!closed) connection.close();
      closed = true;
    },
  };
}
