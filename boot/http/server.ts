import { getRequestListener } from "@hono/node-server";
import { createServer as createHttpServer, type Server as HttpServer } from "node:http";
import { createServer, type Server, type Socket } from "node:net";
import { setTimeout as sleep } from "node:timers/promises";
import { bindTcpToInterface } from "../../mod/socket/mod.ts";
import type { Core } from "../core.ts";
import type { FileTree } from "../files/tree.ts";
import { BootApp } from "./app.ts";
import { BootTls } from "./https.ts";

export const HTTP_LIMITS = {
  connections: 16_384,
  /** High, because a whole site may come through one NAT. */
  connectionsPerAddress: 2048,
  headerBytes: 16_384,
  /** A connection that moves no byte for this long is closed. */
  idleMs: 60_000,
} as const;

/** HTTP and HTTPS on the boot ports of every interface, in front of one app. */
export class WebServer {
  readonly app: BootApp;
  readonly tls: BootTls;
  readonly #http: HttpServer;
  readonly #sockets = new Set<Socket>();
  readonly #perAddress = new Map<string, number>();

  constructor(readonly core: Core, tree: FileTree, addresses: () => string[]) {
    this.app = new BootApp(core, tree);
    this.tls = new BootTls(core, addresses);
    const listener = getRequestListener(this.app.hono.fetch, { hostname: "bootloom", overrideGlobalObjects: false });
    this.#http = createHttpServer({ maxHeaderSize: HTTP_LIMITS.headerBytes, requireHostHeader: false }, listener);
    this.#http.keepAliveTimeout = this.#http.timeout = HTTP_LIMITS.idleMs;
    this.#http.on("clientError", (error: NodeJS.ErrnoException, socket: Socket) => {
      if (error.code?.startsWith("HPE_")) {
        this.#refused(socket, `ignored a malformed request: ${error.message}`);
        if (socket.writable) socket.write("HTTP/1.1 400 Bad Request\r\nContent-Length: 0\r\nConnection: close\r\n\r\n");
      }
      socket.destroy();
    });
  }

  /** Listens on one address of one interface. Closing the result leaves its connections open. */
  async listen(transport: "http" | "https", interfaceName: string, address: string): Promise<Server> {
    const port = this.core.ports[transport]!;
    const server = createServer({ noDelay: true, allowHalfOpen: transport === "http" }, (socket) => {
      if (!this.#admit(socket)) return;
      if (transport === "http") this.#http.emit("connection", socket);
      else this.tls.accept(socket, (stream) => this.#http.emit("connection", stream));
    });
    await new Promise<void>((resolve, reject) =>
      server.on("error", reject).listen({ host: address, port, backlog: 4096 }, resolve)
    );
    try {
      // Linux would otherwise take connections to this address from any interface.
      bindTcpToInterface(address, port, interfaceName);
    } catch (error) {
      server.close();
      throw error;
    }
    return server;
  }

  /** Waits for the transfers that are running, up to a limit, and then closes every connection. */
  async close(graceMs: number): Promise<void> {
    const deadline = performance.now() + graceMs;
    const isBusy = (): boolean =>
      this.app.transfers.size > 0 || this.#sockets.values().some((socket) => socket.writableLength > 0);
    while (isBusy() && performance.now() < deadline) await sleep(20);
    this.tls.close();
    for (const socket of this.#sockets) socket.destroy();
  }

  #admit(socket: Socket): boolean {
    const address = socket.remoteAddress ?? "";
    const count = this.#perAddress.get(address) ?? 0;
    if (count >= HTTP_LIMITS.connectionsPerAddress || this.#sockets.size >= HTTP_LIMITS.connections) {
      this.#refused(
        socket,
        `refused a connection: ${count} are open from this address, and ${this.#sockets.size} in all`,
      );
      socket.destroy();
      return false;
    }
    this.#sockets.add(socket);
    this.#perAddress.set(address, count + 1);
    socket.once("close", () => {
      this.#sockets.delete(socket);
      const left = this.#perAddress.get(address)! - 1;
      if (left > 0) this.#perAddress.set(address, left);
      else this.#perAddress.delete(address);
    });
    return true;
  }

  #refused({ remoteAddress: address }: Socket, message: string): void {
    this.core.events.emit({ kind: "http", outcome: "refused", level: "warn", address, message });
  }
}
