import { createServer as createHttpServer, type Server as HttpServer } from "node:http";
import { createServer, type Socket } from "node:net";
import { setTimeout as sleep } from "node:timers/promises";
import { TcpListener } from "../../../mod/socket/mod.ts";
import type { Ports } from "../../render/visit.ts";
import { descriptorShares } from "../descriptor_shares.ts";
import { BootApp, type BootAppNeeds } from "./app.ts";
import { Connections, HTTP_LIMITS, type HttpLimits } from "./connections.ts";
import { BootTls, type BootTlsNeeds } from "./https.ts";
import type { SharedFiles } from "./routes.ts";

const MAX_BACKLOG = 4096;

export type WebServerNeeds = BootAppNeeds & BootTlsNeeds & { readonly ports: Ports };

/** HTTP and HTTPS on the boot ports of every interface, in front of one app. */
export class WebServer {
  readonly app: BootApp;
  readonly tls: BootTls;
  readonly #http: HttpServer;
  readonly #connections: Connections;
  /** The TCP socket under each decrypted stream. */
  readonly #tcpSockets = new WeakMap<object, Socket>();

  constructor(
    readonly needs: WebServerNeeds,
    files: SharedFiles,
    addresses: () => string[],
    limits: HttpLimits = {
      ...HTTP_LIMITS,
      connections: Math.min(HTTP_LIMITS.connections, descriptorShares().connections),
    },
  ) {
    this.app = new BootApp(needs, files);
    this.tls = new BootTls(needs, addresses);
    const listener = this.app.handle.bind(this.app);
    this.#connections = new Connections(limits, (address, reason) => this.#refused(address, reason));
    const options = { maxHeaderSize: limits.headerBytes, requireHostHeader: false };
    this.#http = createHttpServer(options, (request, response) => {
      if (!this.#connections.begin(this.#tcpSockets.get(request.socket) ?? request.socket, request, response)) return;
      // A pipelined request waits until the earlier ones have been answered, so that it holds no file open meanwhile.
      if (response.socket) listener(request, response);
      else response.once("socket", () => setTimeout(listener, 0, request, response));
    });
    // `Connections` closes idle connections. The keep-alive timeout would make two timers for each request.
    this.#http.keepAliveTimeout = 0;
    this.#http.timeout = limits.idleMs;
    // This server never listens itself: `listen` hands it connections. Unless it claims to be listening, Deno closes
    // each connection after one reply.
    Object.defineProperty(this.#http, "listening", { value: true });
    this.#http.on("clientError", (error: NodeJS.ErrnoException, socket: Socket) => {
      if (error.code?.startsWith("HPE_")) {
        this.#refused(socket.remoteAddress, `ignored a malformed request: ${error.message}`);
        if (socket.writable) socket.write("HTTP/1.1 400 Bad Request\r\nContent-Length: 0\r\nConnection: close\r\n\r\n");
      }
      socket.destroy();
    });
  }

  /** Listens on one address of one interface. Closing the result leaves its connections open. */
  listen(transport: "http" | "https", interfaceName: string, address: string): Promise<TcpListener> {
    const port = this.needs.ports[transport]!;
    const server = createServer({ noDelay: true, allowHalfOpen: transport === "http" }, (socket) => {
      if (!this.#connections.admit(socket)) return;
      if (transport === "http") return void this.#http.emit("connection", socket);
      this.tls.accept(socket, (stream) => {
        this.#tcpSockets.set(stream, socket);
        this.#http.emit("connection", stream);
      });
    });
    const backlog = Math.min(MAX_BACKLOG, descriptorShares().backlog);
    return TcpListener.open(server, { host: address, port, backlog, interface: interfaceName });
  }

  /** Waits for the transfers that are running, up to a limit, and then closes every connection. */
  async close(graceMs: number): Promise<void> {
    const deadline = performance.now() + graceMs;
    const isBusy = (): boolean =>
      this.app.transfers.size > 0 || this.#connections.sockets().some((socket) => socket.writableLength > 0);
    while (isBusy() && performance.now() < deadline) await sleep(20);
    this.tls.close();
    for (const socket of this.#connections.sockets()) socket.destroy();
  }

  #refused(address: string | undefined, message: string): void {
    this.needs.events.emit({ kind: "http", outcome: "refused", level: "warn", address, message });
  }
}
