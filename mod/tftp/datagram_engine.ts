import { rest } from "../collections/turns.ts";
import { openUdp, type UdpResponder } from "../socket/mod.ts";
import { Alarm } from "./alarm.ts";
import { backgroundSource } from "./background_source.ts";
import { encodeError, OPCODE, opcodeOf, TFTP_ERROR } from "./codec.ts";
import {
  type Download,
  type Engine,
  type OnEnd,
  peerKey,
  type Route,
  type Running,
  type Stage,
  TRANSFER_BUFFER,
} from "./engine.ts";
import { Sender } from "./sender.ts";
import type { Session, Wire } from "./session.ts";

interface Channel {
  send(packet: Uint8Array, heard: boolean): void;
  /** A request on the server's socket can be read before an earlier packet on the transfer's. This reads that packet. */
  catchUp?(): Promise<void>;
  close(): void;
}

type Listener = (bytes: Uint8Array) => void;

/** Runs transfers on this thread: each on a `listenDatagram` socket of its own, or all on the server's port. */
export class DatagramEngine implements Engine {
  readonly #listeners = new Map<string, Listener>();
  readonly #lingering = new Set<() => void>();

  constructor(readonly sharedPort: UdpResponder | undefined, readonly onError: (error: Error) => void) {}

  start({ route, terms, content }: Download, onEnd: OnEnd): Running {
    return this.run(route, (wire) => {
      const source = backgroundSource(content, () => {
        sender.resume(performance.now());
        sender.onChange();
      });
      const sender: Sender = new Sender(source, terms, wire);
      return sender;
    }, onEnd);
  }

  run(route: Route, create: (wire: Wire) => Session, onEnd: OnEnd): Running {
    const channel = this.#open(route, (bytes) => {
      session.receive(bytes, bytes.length, performance.now());
      follow();
    });
    let session: Session;
    try {
      session = create(wireTo(channel));
    } catch (error) {
      channel.close();
      throw error;
    }
    const alarm = new Alarm((now) => {
      session.expire(now);
      follow();
    });
    let ended = false;
    const follow = (): void => {
      const { ending } = session;
      if (!ending) return alarm.set(session.deadline);
      if (ended) return;
      ended = true;
      alarm.clear();
      this.#closeAfter(channel, session.lingerMs);
      queueMicrotask(() => onEnd(ending));
    };
    session.onChange = follow;
    session.start(performance.now());
    follow();
    return {
      get sent(): number {
        return session.sent;
      },
      get stage(): Stage {
        return session.acknowledged ? "moving" : "waiting";
      },
      async repeat(): Promise<boolean> {
        await channel.catchUp?.();
        const absorbed = session.repeat(performance.now());
        follow();
        return absorbed;
      },
      async cancel(ending, message): Promise<void> {
        await channel.catchUp?.();
        session.end(ending, message);
        follow();
      },
      async evict(ending): Promise<void> {
        await channel.catchUp?.();
        if (!session.acknowledged) session.end(ending);
        follow();
      },
    };
  }

  /** Takes a packet that came to the server's port. False when it belongs to no transfer. */
  deliver(bytes: Uint8Array, from: { address: string; port: number }): boolean {
    const listener = this.#listeners.get(peerKey(from));
    listener?.(bytes);
    return listener !== undefined;
  }

  /** Call it once every transfer has ended. */
  close(): void {
    for (const close of this.#lingering) close();
  }

  #closeAfter(channel: Channel, ms: number): void {
    if (!ms) return channel.close();
    const close = (): void => {
      clearTimeout(timer);
      this.#lingering.delete(close);
      channel.close();
    };
    const timer = setTimeout(close, ms);
    this.#lingering.add(close);
  }

  #open(route: Route, listener: Listener): Channel {
    const { sharedPort } = this;
    if (sharedPort) {
      const key = peerKey(route);
      this.#listeners.set(key, listener);
      return {
        send: (packet, heard) => sharedPort.send(packet, route, heard),
        close: () => void (this.#listeners.get(key) === listener && this.#listeners.delete(key)),
      };
    }
    const local = { ...route, address: route.localAddress, port: 0, receiveBuffer: TRANSFER_BUFFER };
    const socket = openUdp(local, (bytes, address, port) => {
      if (address === route.address && port === route.port) listener(bytes);
      else if (opcodeOf(bytes) !== OPCODE.error) {
        socket.send(encodeError(TFTP_ERROR.unknownTransfer, "unknown transfer"), address, port);
      }
    }, this.onError);
    return {
      send: (packet, heard) => socket.send(packet, route.address, route.port, heard),
      catchUp: socket.catchUp,
      close: socket.close,
    };
  }
}

/** A window costs a system call for each packet, so it waits if the thread has been busy. A later one replaces it. */
function wireTo(channel: Channel): Wire {
  let held: Uint8Array | undefined;
  const sendNow: Wire["send"] = (packets, size, heard) => {
    held = undefined;
    for (let at = 0; at < packets.length; at += size) channel.send(packets.subarray(at, at + size), heard);
  };
  return {
    send(packets, size, heard): void {
      const waiting = packets.length > size ? rest() : undefined;
      if (!waiting) return sendNow(packets, size, heard);
      const copy = held = packets.slice();
      waiting.then(() => held === copy && sendNow(copy, size, heard));
    },
  };
}
