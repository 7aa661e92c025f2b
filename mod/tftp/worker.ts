/** The thread that sends files. Keep its imports few, because the worker loads its own copy of each. */

import type { Content } from "../content/content.ts";
import { ConnectedUdp } from "../socket/connected.ts";
import { Epoll, silenceBell } from "../socket/epoll.ts";
import { isShortage } from "../socket/shortage.ts";
import { messageOf, printable } from "../text/printable.ts";
import { TRANSFER_BUFFER } from "./engine.ts";
import { Sender } from "./sender.ts";
import { type Order, type Report, type Setup, WAITING } from "./worker_protocol.ts";

interface Transfer {
  readonly slot: number;
  readonly socket: ConnectedUdp;
  readonly sender: Sender;
}

interface WorkerScope {
  onmessage: (event: MessageEvent<Setup | Order>) => void;
  postMessage(report: Report): void;
}

export const TFTP_WORKER = "bootloom-tftp";

const MAX_WAIT_MS = 1000;
/** While orders keep arriving, the transfers still get a turn at this interval. */
const ORDERS_MS = 10;
const CATCH_UP_PACKETS = 64;

class Pump {
  readonly #epoll = new Epoll();
  readonly #bySlot = new Map<number, Transfer>();
  readonly #byFd = new Map<number, Transfer>();
  readonly #held = new Map<string, Content>();
  readonly #packet = new Uint8Array(new ArrayBuffer(516));
  #taken = 0;
  #wakeAt = Infinity;
  #turnedAt = 0;

  constructor(readonly setup: Setup, readonly scope: WorkerScope) {
    this.#epoll.add(setup.bell);
  }

  take(order: Order): void {
    this.#taken = (this.#taken + 1) | 0;
    Atomics.add(this.setup.turns, 0, 1);
    this.#obey(order, performance.now());
    // This loop blocks the thread, so it must end whenever a message is waiting.
    while (this.#bySlot.size > 0 && Atomics.load(this.setup.posted, 0) === this.#taken) this.#turn();
    // A stream of orders must not starve the transfers.
    if (this.#bySlot.size > 0 && performance.now() - this.#turnedAt > ORDERS_MS) this.#turn(0);
  }

  /** The sockets belong to the process, so they would outlive the thread. */
  abandon(): void {
    for (const { socket } of this.#bySlot.values()) socket.close();
    this.#bySlot.clear();
    this.#epoll.close();
  }

  #turn(maxWaitMs: number = MAX_WAIT_MS): void {
    Atomics.add(this.setup.turns, 0, 1);
    const count = this.#epoll.wait(Math.ceil(Math.max(0, Math.min(this.#wakeAt - performance.now(), maxWaitMs))));
    const now = performance.now();
    for (let n = 0; n < count; n++) {
      const transfer = this.#byFd.get(this.#epoll.ready(n));
      if (transfer) {
        this.#read(transfer, now);
        this.#follow(transfer);
      } else silenceBell(this.setup.bell);
    }
    this.#turnedAt = performance.now();
    if (now < this.#wakeAt) return;
    this.#wakeAt = Infinity;
    for (const transfer of this.#bySlot.values()) {
      if (now >= transfer.sender.deadline) this.#catchUp(transfer, now);
      if (now >= transfer.sender.deadline) transfer.sender.expire(now);
      this.#follow(transfer);
    }
  }

  #read({ socket, sender }: Transfer, now: number): boolean {
    const length = socket.receive(this.#packet);
    if (length >= 0) sender.receive(this.#packet, length, now);
    return length >= 0;
  }

  #catchUp(transfer: Transfer, now: number): void {
    for (let n = 0; n < CATCH_UP_PACKETS && this.#read(transfer, now); n++);
  }

  #follow(transfer: Transfer): void {
    const { slot, socket, sender } = transfer;
    if (socket.refused) {
      // The kernel reports this ahead of queued packets, and the last ACK may be among them.
      this.#catchUp(transfer, performance.now());
      sender.peerGone();
    }
    this.setup.progress[slot] = sender.acknowledged ? sender.sent : WAITING;
    if (sender.deadline < this.#wakeAt) this.#wakeAt = sender.deadline;
    if (!sender.ending) return;
    const { outcome, reason } = sender.ending;
    const cause = outcome === "timeout" && socket.sendError ? ` (${socket.sendError.message})` : "";
    this.#bySlot.delete(slot);
    this.#byFd.delete(socket.fd);
    this.#epoll.remove(socket.fd);
    socket.close();
    this.scope.postMessage({ type: "ended", slot, ending: { outcome, reason: reason + cause } });
  }

  #obey(order: Order, now: number): void {
    if (order.type === "hold") this.#held.set(order.content.tag, order.content);
    else if (order.type === "drop") this.#held.delete(order.tag);
    else if (order.type === "start") this.#start(order, now);
    else if (order.type === "stop") {
      this.#epoll.close();
      this.scope.postMessage({ type: "stopped" });
    } else {
      const transfer = this.#bySlot.get(order.slot);
      if (transfer) this.#catchUp(transfer, now);
      if (order.type === "cancel") transfer?.sender.end(order.ending, order.message);
      else if (order.type === "repeat") {
        this.scope.postMessage({ type: "repeated", absorbed: transfer?.sender.repeat(now) ?? false });
      } else if (!transfer?.sender.acknowledged) transfer?.sender.end(order.ending);
      if (transfer) this.#follow(transfer);
    }
  }

  #start({ slot, route, terms, content }: Order & { type: "start" }, now: number): void {
    let socket;
    let sender;
    try {
      const local = { ...route, address: route.localAddress, port: 0, receiveBuffer: TRANSFER_BUFFER };
      socket = new ConnectedUdp(local, route.address, route.port);
      this.#epoll.add(socket.fd);
      sender = new Sender(typeof content === "string" ? this.#held.get(content)! : content, terms, socket);
    } catch (error) {
      socket?.close();
      const ending = { outcome: "failed", reason: printable(messageOf(error)) } as const;
      return this.scope.postMessage({ type: "ended", slot, ending, unanswered: !isShortage(error) });
    }
    const transfer = { slot, socket, sender };
    this.#bySlot.set(slot, transfer);
    this.#byFd.set(socket.fd, transfer);
    sender.start(now);
    this.#follow(transfer);
  }
}

/** In the bundle this URL is the whole program, which sees from the worker's name that it must run the TFTP worker. */
export function spawnTftpWorker(): Worker {
  return new Worker(import.meta.url, { type: "module", name: TFTP_WORKER });
}

export function runTftpWorker(): void {
  const scope = self as unknown as WorkerScope;
  let pump: Pump | undefined;
  scope.onmessage = ({ data }) => {
    try {
      if (data.type === "setup") pump = new Pump(data, scope);
      else pump?.take(data);
    } catch (error) {
      pump?.abandon();
      pump = undefined;
      throw error;
    }
  };
  scope.postMessage({ type: "ready" });
}

if ((globalThis as { name?: string }).name === TFTP_WORKER) runTftpWorker();
