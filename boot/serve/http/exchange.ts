import { Buffer } from "node:buffer";
import type { IncomingMessage } from "node:http";
import type { SecureStream } from "../../../mod/tls/mod.ts";
import { Refusal } from "../../decide/refusal.ts";
import type { EventFields } from "../../state/events/event.ts";
import type { Milestone } from "../../state/stage.ts";
import { segmentsOf } from "../files/path.ts";
import type { FileRequest, Served } from "../files/request.ts";

export const MAX_BODY_BYTES = 65_536;

const METHODS = ["GET", "HEAD", "POST"];
/** Hono decodes a route's parameters, and its patterns stop at a line break, so it gets these characters escaped. */
const UNSAFE_IN_ROUTE = /[%\n\r\u2028\u2029]/g;

export type Incoming = Pick<IncomingMessage, "method" | "url" | "headers" | "socket" | "complete" | "iterator">;

/** How a request ended, for its event. */
export interface Report extends Pick<EventFields<"http">, "outcome" | "level" | "profile" | "message"> {
  readonly status: number;
  readonly bytes?: number;
  /** Set only when the whole reply was sent. */
  readonly milestone?: Milestone;
}

/** The way back to the client. */
export interface Reply {
  file(exchange: Exchange, served: Served): Promise<Report>;
  error(exchange: Exchange, status: number, error: unknown): void;
  json(status: number, value: object): void;
}

/** One HTTP request on its way through the routes. */
export class Exchange {
  request: FileRequest;
  /** The path as the client sent it, not decoded. */
  readonly sentPath: string;
  readonly segments: readonly string[] = [];
  /** The path that Hono routes by. It is made from `segments`, so a path means the same here as over TFTP. */
  readonly routePath: string;
  readonly isHealthCheck: boolean;
  /** The TLS cipher suite, for HTTPS. */
  readonly cipher: string | undefined;
  /** What the route's admission middleware found, for its handler. */
  admitted?: object;
  report?: Report;
  readonly #query: string;
  /** Why the path cannot be used. It is thrown later, so that it gets an event like any other refusal. */
  readonly #pathError: unknown;

  constructor(readonly incoming: Incoming, readonly reply: Reply) {
    const { remoteAddress: address = "", localAddress = "", cipher } = incoming.socket as unknown as Partial<
      SecureStream
    >;
    const { method = "GET", headers, url: target = "/" } = incoming;
    const [sentPath, query] = splitTarget(target);
    let path = "";
    try {
      path = decodePath(sentPath);
      this.segments = segmentsOf(path);
    } catch (error) {
      this.#pathError = error;
    }
    this.sentPath = sentPath;
    this.cipher = cipher;
    this.isHealthCheck = path.includes("healthz") && (method === "GET" || method === "HEAD") && isHealthUrl(target);
    this.routePath = this.isHealthCheck
      ? "/healthz"
      : `/${this.segments.join("/")}`.replace(UNSAFE_IN_ROUTE, encodeURIComponent);
    // iPXE does not escape a plus sign, so in a query it is a plus sign and not a space.
    this.#query = query.replaceAll("+", "%2B");
    this.request = {
      path,
      transport: cipher ? "https" : "http",
      method,
      address,
      localAddress,
      query: query ? new URLSearchParams(this.#query) : undefined,
      authorization: headers.authorization,
      userAgent: headers["user-agent"],
      who: { address },
    };
  }

  /** Reads the body of a POST. A form's fields are added to the request's query, and any other body is dropped. */
  async readBody(): Promise<void> {
    const form = await readForm(this.incoming);
    if (form) this.request = { ...this.request, query: new URLSearchParams(`${this.#query}&${form}`) };
  }

  assertWellFormed(): void {
    const { method } = this.request;
    if (!METHODS.includes(method)) throw new Refusal(400, `the method ${method} is not supported`);
    if (this.#pathError) throw this.#pathError;
  }
}

/** A proxy sends the whole URL as the target. */
function splitTarget(target: string): [path: string, query: string] {
  const local = target.startsWith("/") ? target : target.replace(/^https?:\/\/[^/]*/i, "");
  const mark = local.indexOf("?");
  return mark < 0 ? [local, ""] : [local.slice(0, mark), local.slice(mark + 1)];
}

function decodePath(path: string): string {
  try {
    return decodeURIComponent(path);
  } catch {
    throw new Refusal(400, "the path has a malformed % escape");
  }
}

/** The health check's path follows the rules of URLs, not of files: `/./healthz` matches, and `//healthz` does not. */
function isHealthUrl(target: string): boolean {
  const isPlainPath = target.startsWith("/") && !/\\|%2e/i.test(target);
  return isPlainPath && decodeURI(new URL(`http://bootloom${target}`).pathname) === "/healthz";
}

async function readForm(incoming: Incoming): Promise<string> {
  const tooLarge = new Refusal(400, `a request's body has at most ${MAX_BODY_BYTES} bytes`);
  if (Number(incoming.headers["content-length"]) > MAX_BODY_BYTES) throw tooLarge;
  const chunks: Uint8Array[] = [];
  let size = 0;
  for await (const chunk of incoming.iterator({ destroyOnReturn: false })) {
    if ((size += chunk.length) > MAX_BODY_BYTES) throw tooLarge;
    chunks.push(chunk);
  }
  return incoming.headers["content-type"]?.startsWith("application/x-www-form-urlencoded")
    ? Buffer.concat(chunks).toString()
    : "";
}
