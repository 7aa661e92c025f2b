import { turn } from "../collections/turns.ts";
import { type Arrival, isShortage, mtuOf, UdpResponder } from "../socket/mod.ts";
import { messageOf, printable } from "../text/printable.ts";
import { Admission, DEFAULT_TFTP_LIMITS } from "./admission.ts";
import {
  decodePacket,
  encodeError,
  numberOption,
  OPCODE,
  opcodeOf,
  type Packet,
  type RequestPacket,
  TFTP_ERROR,
} from "./codec.ts";
import { DatagramEngine } from "./datagram_engine.ts";
import { type Download, type OnEnd, peerKey, type Route, type Running } from "./engine.ts";
import { Exchange } from "./exchange.ts";
import { MulticastEngine } from "./multicast.ts";
import { blockSizeForMtu, negotiate } from "./negotiate.ts";
import type { Grant, TftpEvent, TftpServer, TftpServerOptions, TftpTransfer } from "./options.ts";
import { Receiver, type Sink } from "./receiver.ts";
import type { Ending, Terms } from "./session.ts";
import { WorkerEngine } from "./worker_engine.ts";

const DECISION_MS = 60_000;
/** Closing waits this long for a transfer that cannot be stopped, such as an upload whose disk has stalled. */
const STUCK_MS = 5000;
const MTU_FRESH_MS = 1000;
const CANNOT_SERVE = "the server cannot serve this request";
const STOPPING = "the server is stopping";

/** Listens on one interface. Throws as `openUdp` does when the port is unavailable. */
export function startTftpServer<Context = unknown>(options: TftpServerOptions<Context>): TftpServer<Context> {
  return new Server(options);
}

class Server<Context> implements TftpServer<Context> {
  readonly port: number;
  readonly #options: TftpServerOptions<Context>;
  readonly #socket: UdpResponder;
  readonly #admission: Admission;
  readonly #datagram: DatagramEngine;
  readonly #worker: WorkerEngine | undefined;
  readonly #multicast: MulticastEngine | undefined;
  readonly #exchanges = new Set<Exchange<Context>>();
  readonly #latest = new Map<string, Exchange<Context>>();
  readonly #givenUp = Promise.withResolvers<void>();
  #mtu = { value: 0, readAt: -Infinity };
  #closing: Promise<void> | undefined;

  constructor(options: TftpServerOptions<Context>) {
    const { engine = "worker", singlePort, family, multicast } = options;
    const onError = (error: Error): void => this.#emit({ outcome: "failed", reason: printable(error.message) });
    this.#options = options;
    const limits = Object.entries(options.limits ?? {}).filter(([, limit]) => limit !== undefined);
    this.#admission = new Admission({ ...DEFAULT_TFTP_LIMITS, ...Object.fromEntries(limits) });
    if (multicast && family !== 6 && !singlePort) this.#multicast = new MulticastEngine(multicast, onError);
    if (engine !== "datagram" && !singlePort) {
      this.#worker = engine === "worker" ? new WorkerEngine(options) : engine;
    }
    const local = { interface: options.interface, port: options.port ?? 69, family };
    this.#socket = new UdpResponder(local, (bytes, from) => this.#onPacket(bytes, from), onError);
    this.#datagram = new DatagramEngine(singlePort ? this.#socket : undefined, onError);
    this.port = this.#socket.port;
  }

  get failure(): Error | undefined {
    return this.#socket.failure;
  }

  transfers(): TftpTransfer<Context>[] {
    return [...this.#exchanges].filter((exchange) => exchange.running).map((exchange) => exchange.describe());
  }

  close({ graceMs = 0 } = {}): Promise<void> {
    const stopAll = (): void => {
      for (const exchange of this.#exchanges) exchange.cancel({ outcome: "failed", reason: STOPPING }, STOPPING);
      timer = setTimeout(this.#givenUp.resolve, STUCK_MS);
    };
    // A second call may shorten the grace.
    let timer = setTimeout(stopAll, graceMs);
    this.#closing ??= (async () => {
      const ended = Promise.all([...this.#exchanges].map((exchange) => exchange.ended.promise));
      await Promise.race([ended, this.#givenUp.promise]);
      this.#datagram.close();
      this.#socket.close();
      if (this.#worker !== this.#options.engine) await this.#worker?.close();
    })();
    return this.#closing.finally(() => clearTimeout(timer));
  }

  #onPacket(bytes: Uint8Array, from: Arrival): void {
    const { address, port } = from;
    const opcode = opcodeOf(bytes);
    const asks = opcode === OPCODE.read || opcode === OPCODE.write || opcode === OPCODE.directory;
    if (!asks && this.#datagram.deliver(bytes, from)) return;
    let packet: Packet;
    try {
      packet = decodePacket(bytes);
    } catch (error) {
      // An error is never answered, or two servers could keep each other busy for ever.
      if (opcode !== OPCODE.error) this.#sendError(from, TFTP_ERROR.illegalOperation, messageOf(error));
      return this.#emit({ outcome: "malformed", reason: printable(messageOf(error)), address, port });
    }
    if ("mode" in packet) {
      if (port !== 0 && address !== "0.0.0.0" && address !== "::") return this.#onRequest(bytes, packet, from);
      return this.#emit({ outcome: "malformed", reason: "the request has no address to answer to", address, port });
    }
    // On a single port this is likely a late duplicate, and an error could end the client's next transfer.
    if (packet.type !== "error" && !this.#options.singlePort) {
      this.#sendError(from, TFTP_ERROR.unknownTransfer, "unknown transfer");
    }
    this.#emit({ outcome: "stray", reason: `this ${packet.type.toUpperCase()} belongs to no transfer`, address, port });
  }

  #onRequest(bytes: Uint8Array, request: RequestPacket, from: Arrival): void {
    const earlier = this.#latest.get(peerKey(from));
    if (!earlier?.isRepeatedBy(bytes)) return this.#begin(bytes, request, from);
    if (!earlier.running || earlier.repeating) return;
    earlier.repeating = true;
    earlier.running.repeat().then((absorbed) => {
      earlier.repeating = false;
      if (!absorbed && (this.#latest.get(peerKey(from)) ?? earlier) === earlier) this.#begin(bytes, request, from);
    });
  }

  #begin(bytes: Uint8Array, request: RequestPacket, from: Arrival): void {
    this.#latest.get(peerKey(from))?.cancel({ outcome: "aborted", reason: "the client made a new request instead" });
    const exchange: Exchange<Context> = new Exchange(
      bytes,
      request,
      from,
      (ending, message) => this.#finish(exchange, ending, message),
    );
    if (this.#closing) return exchange.cancel({ outcome: "refused", reason: STOPPING }, STOPPING);
    const { reason, brief } = this.#admission.admit(exchange) ?? {};
    if (reason) return exchange.cancel({ outcome: "limit", reason }, brief ? undefined : "the server is busy");
    this.#exchanges.add(exchange);
    this.#latest.set(peerKey(from), exchange);
    const fail = (reason: string, isBrief?: boolean): void =>
      exchange.cancel({ outcome: "failed", reason }, isBrief ? undefined : CANNOT_SERVE);
    const timer = setTimeout(fail, DECISION_MS, `no decision was made in ${DECISION_MS / 1000} s`);
    exchange.ended.promise.then(() => clearTimeout(timer));
    this.#serve(exchange)
      // An error would end the client's boot. When descriptors are short, silence makes it try again.
      .catch((error) => fail(printable(messageOf(error)), isShortage(error)))
      .finally(() => clearTimeout(timer))
      // A cancelled request still counts towards the limits until its resolver has returned.
      .then(() => exchange.ended.promise)
      .then(() => this.#admission.release(exchange));
  }

  async #serve(exchange: Exchange<Context>): Promise<void> {
    await turn();
    if (exchange.over) return;
    const { resolve, upload = () => ({ error: TFTP_ERROR.accessViolation, message: "uploads are off" }) } =
      this.#options;
    const { name, from: { address, port, localAddress }, request: { type, options } } = exchange;
    const asked = { name, address, port, localAddress, directory: type === "directory", options };
    const size = type === "write" ? numberOption(options, "tsize", 0) : undefined;
    const decision = await (type === "write" ? upload({ ...asked, size }) : resolve(asked));
    if (exchange.over) return "sink" in decision ? decision.sink.abort() : undefined;
    exchange.details = { size, context: "context" in decision ? decision.context : undefined };
    const route = {
      interface: this.#options.interface,
      family: this.#options.family ?? 4,
      localAddress,
      address,
      port,
    };
    const onEnd: OnEnd = (ending, unanswered) => {
      // When the worker has died, the client's next try is served from this thread; an error would make it give up.
      this.#finish(exchange, ending, unanswered && !this.#worker?.failure ? CANNOT_SERVE : undefined);
    };
    if ("error" in decision) {
      const ending = { outcome: "refused", reason: printable(decision.message) } as const;
      this.#finish(exchange, ending, decision.message || "refused", decision.error);
    } else if ("sink" in decision) exchange.running = this.#receive(exchange, decision.sink, route, onEnd);
    else exchange.running = this.#send(exchange, decision, route, onEnd);
  }

  #send(exchange: Exchange<Context>, grant: Grant<Context>, route: Route, onEnd: OnEnd): Running {
    const { content } = grant;
    exchange.details = { ...exchange.details, size: content.size };
    if (this.#multicast && exchange.request.options.has("multicast")) {
      const options = new Map([...exchange.request.options].filter(([name]) => name !== "windowsize"));
      const terms = this.#negotiate(exchange, grant, { ...exchange.request, options });
      const member = this.#multicast.join({ route, terms, content }, onEnd);
      exchange.details = { ...exchange.details, multicast: member !== undefined };
      if (member) return member;
    }
    const download: Download = { route, terms: this.#negotiate(exchange, grant), content };
    try {
      if (this.#worker && !this.#worker.failure) return this.#worker.start(download, onEnd);
    } catch (error) {
      this.#emit({ outcome: "failed", reason: printable(messageOf(error)) });
    }
    return this.#datagram.start(download, onEnd);
  }

  #receive(exchange: Exchange<Context>, sink: Sink, route: Route, onEnd: OnEnd): Running {
    try {
      const terms = this.#negotiate(exchange, {});
      return this.#datagram.run(route, (wire) => new Receiver(sink, terms, wire), onEnd);
    } catch (error) {
      sink.abort();
      throw error;
    }
  }

  #negotiate(exchange: Exchange<Context>, grant: Partial<Grant>, request: RequestPacket = exchange.request): Terms {
    const { family = 4, maxBlockSize = Infinity, maxWindow = 64, timeoutMs = 1000, retries = 6 } = this.#options;
    const fitsLink = blockSizeForMtu(this.#currentMtu(), family);
    const terms = negotiate(request, {
      maxBlockSize: Math.min(fitsLink, maxBlockSize, grant.maxBlockSize ?? Infinity),
      maxWindow: Math.min(maxWindow, grant.maxWindow ?? Infinity),
      timeoutMs,
      retries,
      size: grant.content?.size,
      avoidEmptyLastBlock: grant.avoidEmptyLastBlock,
    });
    exchange.details = { ...exchange.details, blockSize: terms.blockSize, window: terms.window };
    return terms;
  }

  #currentMtu(): number {
    const now = performance.now();
    if (now - this.#mtu.readAt > MTU_FRESH_MS) this.#mtu = { value: mtuOf(this.#options.interface), readAt: now };
    return this.#mtu.value;
  }

  #finish(exchange: Exchange<Context>, ending: Ending, message?: string, code: number = TFTP_ERROR.other): void {
    const key = peerKey(exchange.from);
    if (message) this.#sendError(exchange.from, code, message);
    if (this.#latest.get(key) === exchange) this.#latest.delete(key);
    if (exchange.running) this.#admission.release(exchange);
    exchange.over = true;
    this.#exchanges.delete(exchange);
    this.#emit({ ...exchange.describe(), ...ending });
    exchange.ended.resolve();
  }

  /** A broadcast gets no error, because another server may have the file. */
  #sendError(to: Arrival, code: number, message: string): void {
    if (!to.broadcast && to.port !== 0) this.#socket.send(encodeError(code, message), to);
  }

  #emit(event: TftpEvent<Context>): void {
    try {
      this.#options.onEvent?.(event);
    } catch {
      // A fault in logging must not stop a boot.
    }
  }
}
