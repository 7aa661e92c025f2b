import { getRequestListener } from "@hono/node-server";
import { generateKeyPair, X509Certificate } from "node:crypto";
import { createServer, type RequestListener, type Server } from "node:http";
import type { Server as HttpsServer } from "node:https";
import { type AddressInfo, isIP } from "node:net";
import { hostname } from "node:os";
import { promisify } from "node:util";
import type { Hono } from "hono";
import type { Database } from "../../infra/store/mod.ts";
import { type Address, DEFAULT_ADMIN, formatAddress, isLoopback } from "../../mod/net/host_port.ts";
import { type Identity, type KeyStore, loadIdentity } from "../../mod/pki/mod.ts";
import { listInterfaces, TcpListener } from "../../mod/socket/mod.ts";
import { messageOf } from "../../mod/text/printable.ts";
import { descriptorShares } from "../serve/descriptor_shares.ts";
import { KeptOpen } from "../serve/kept_open.ts";
import { ListenError, routable } from "../serve/link.ts";
import { Problems } from "../serve/problems.ts";
import type { Emitter } from "../state/events/event.ts";
import type { FleetInForce } from "../state/live_fleet.ts";
import { removeContact, writeContact } from "./contact.ts";

const MAX_CONNECTIONS = 512;
/** Longer than the longest `wait` of a request for events. */
const IDLE_MS = 75_000;
const CHECK_MS = 1000;
const RENEW_MS = 86_400_000;

export interface AdminOptions {
  /** If unset, it uses the default port on loopback, or a free one if that is taken. */
  readonly address?: Address;
  /** DNS names by which it is reached. */
  readonly names?: readonly string[];
  /** PEM files. Without them the state folder's CA issues the certificate. */
  readonly cert?: string;
  readonly key?: string;
}

export interface ServerNeeds {
  readonly database: Pick<Database, "dir">;
  readonly fleets: FleetInForce;
  readonly events: Emitter;
  readonly keys: { readonly store: Pick<KeyStore, "ca"> };
}

/** Makes the routes, given the test of whether a DNS name is one of this server's. */
type AppMaker = (isName: (name: string) => boolean) => Hono;

/** The admin port: plain HTTP on loopback, and TLS anywhere else. */
export class AdminServer {
  /** Where people and remote commands reach it. */
  url = "";
  readonly #servers = new Map<Server, KeptOpen<TcpListener>>();
  #nextCheck: ReturnType<typeof setTimeout> | undefined;
  /** The certificate that the operator gave, if any. The names in it count as names of this service. */
  #certificate: X509Certificate | undefined;
  #renewal: ReturnType<typeof setInterval> | undefined;

  private constructor(readonly needs: ServerNeeds, readonly options: AdminOptions) {}

  /** Throws a `ListenError` if the port cannot be opened. `token` goes in the contact file, for local commands. */
  static async start(
    needs: ServerNeeds,
    options: AdminOptions,
    token: string,
    makeApp: AppMaker,
  ): Promise<AdminServer> {
    const admin = new AdminServer(needs, options);
    try {
      await admin.#start(token, makeApp((name) => admin.#isName(name)));
    } catch (error) {
      admin.close();
      throw error;
    }
    admin.#watch();
    return admin;
  }

  close(): void {
    removeContact(this.needs.database.dir);
    clearInterval(this.#renewal);
    clearTimeout(this.#nextCheck);
    for (const [server, listener] of this.#servers) {
      listener.close();
      server.closeAllConnections();
    }
    this.#servers.clear();
  }

  async #start(token: string, app: Hono): Promise<void> {
    const { database, events } = this.needs;
    const { address, cert, names = [] } = this.options;
    const listener = getRequestListener(app.fetch, { hostname: "bootloom", overrideGlobalObjects: false });
    const plain = (at: Address): Promise<string> => this.#listen(createServer(listener), "http", at);
    const anyPort = { host: DEFAULT_ADMIN.host, port: 0 };
    const isSecure = address !== undefined && !isLoopback(address.host) || cert !== undefined;
    let note = "";
    if (isSecure) {
      this.url = await this.#listen(await this.#secureServer(listener), "https", address ?? DEFAULT_ADMIN);
    } else {
      this.url = await plain(address ?? DEFAULT_ADMIN).catch((error) => {
        if (address) throw error;
        note = `, as port ${DEFAULT_ADMIN.port} is taken`;
        return plain(anyPort);
      });
    }
    // Commands on this node use a second, plain port on loopback, so that they need no certificate.
    const url = isSecure ? await plain(anyPort) : this.url;
    if (isSecure) this.url = this.url.replace(/0\.0\.0\.0|\[::\]/, names[0] ?? hostname());
    try {
      writeContact(database.dir, { url, token, publicUrl: this.url });
    } catch (error) {
      const message = `commands cannot find this service by its state folder: ${messageOf(error)}`;
      events.emit({ kind: "admin", outcome: "failed", level: "error", message });
    }
    const message = `the admin API is at ${this.url}${note}; for the dashboard run: bootloom dashboard`;
    events.emit({ kind: "admin", outcome: "listening", url: this.url, message });
  }

  #isName(name: string): boolean {
    return this.#names.includes(name) || /^[\w.-]+$/.test(name) && this.#certificate?.checkHost(name) !== undefined;
  }

  get #names(): string[] {
    const declared = this.needs.fleets.current.fleet.tls?.names ?? [];
    const own = /^[\w.-]+$/.test(hostname()) ? [hostname()] : [];
    return [...this.options.names ?? [], ...declared, ...own].map((name) => name.toLowerCase());
  }

  async #listen(server: Server, scheme: string, { host, port }: Address): Promise<string> {
    server.maxConnections = Math.min(MAX_CONNECTIONS, descriptorShares().adminConnections);
    server.on("connection", (socket) => socket.on("error", () => {}));
    // Idle connections time out. The timeout is lifted once a request has arrived, since answering may take minutes.
    server.timeout = IDLE_MS;
    server.on("request", (request) => request.once("end", () => request.socket.setTimeout(0)));
    const open = async (): Promise<TcpListener> => {
      try {
        return await TcpListener.open(server, { host, port, backlog: server.maxConnections });
      } catch (error) {
        const cause = (error as NodeJS.ErrnoException).code === "EADDRINUSE"
          ? "another program has it"
          : messageOf(error);
        throw new ListenError(
          `the admin API cannot use ${formatAddress({ host, port })}: ${cause}; use --admin ADDRESS:PORT or --no-admin`,
        );
      }
    };
    const first = await open();
    // Commands know this port, so a new socket must get the same one.
    port = (server.address() as AddressInfo).port;
    const address = formatAddress({ host, port });
    const listener = new KeptOpen(Problems.of(this.needs.events), `the admin API at ${address}`, open);
    listener.current = first;
    this.#servers.set(server, listener);
    return `${scheme}://${address}`;
  }

  #watch(): void {
    this.#nextCheck = setTimeout(async () => {
      await Promise.all(this.#servers.values().map((listener) => listener.update()));
      if (this.#servers.size > 0) this.#watch();
    }, CHECK_MS);
  }

  async #secureServer(listener: RequestListener): Promise<HttpsServer> {
    const server = (await import("node:https")).createServer({ ...await this.#identity() }, listener);
    this.#renewal = setInterval(() => {
      this.#identity().then((identity) => server.setSecureContext({ ...identity })).catch((error) => {
        const message = `the admin port keeps its old certificate: ${messageOf(error)}`;
        this.needs.events.emit({ kind: "admin", outcome: "failed", level: "error", message });
      });
    }, RENEW_MS);
    return server;
  }

  /** The boot ports' certificate lists other addresses, so this port gets its own. Its key is kept only in memory. */
  async #identity(): Promise<Identity> {
    const { cert, key, address } = this.options;
    if (cert && key) {
      const identity = await loadIdentity(cert, key);
      this.#certificate = new X509Certificate(identity.cert);
      return identity;
    }
    const [{ privateKey }, ca, { issueServer }] = await Promise.all([
      promisify(generateKeyPair)("rsa", { modulusLength: 2048 }),
      this.needs.keys.store.ca(),
      import("../../mod/pki/issue.ts"),
    ]);
    const isEverywhere = isIP(address!.host) && /^[0.:]+$/.test(address!.host);
    const addresses = isEverywhere ? listInterfaces().flatMap(routable) : [address!.host];
    return {
      cert: await issueServer(privateKey, ca, [...new Set([...addresses, ...this.#names, "localhost"])], new Date()),
      key: privateKey.export({ type: "pkcs8", format: "pem" }) as string,
    };
  }
}
