import { getRequestListener, type HttpBindings } from "@hono/node-server";
import { RESPONSE_ALREADY_SENT } from "@hono/node-server/utils/response";
import { Hono } from "hono";
import { Buffer } from "node:buffer";
import type { IncomingMessage, OutgoingHttpHeaders, ServerResponse } from "node:http";
import { ContentReader } from "../../../mod/content/mod.ts";
import { messageOf, printable } from "../../../mod/text/printable.ts";
import { formatSize } from "../../../mod/text/size.ts";
import type { SecureStream } from "../../../mod/tls/mod.ts";
import { Refusal } from "../../decide/refusal.ts";
import type { Core } from "../../state/core.ts";
import type { EventFields, Who } from "../../state/events/event.ts";
import type { FileRequest, Served } from "../files/request.ts";
import type { FileTree } from "../files/tree.ts";
import { BodySender, type Progress } from "./body.ts";
import { contentType } from "./content_type.ts";
import { select, type Selection } from "./ranges.ts";

export const MAX_BODY_BYTES = 65_536;

/** What became of a request. */
interface Report extends Pick<EventFields<"http">, "outcome" | "level" | "stage" | "profile" | "message"> {
  readonly status: number;
  readonly bytes?: number;
}

export interface HttpTransfer extends Progress {
  readonly request: FileRequest;
  readonly served: Served;
  readonly size: number;
  readonly startedAt: number;
}

/**
 * The routes of the boot ports. Replies are written straight to `node:http`, since GRUB and shim need the headers'
 * capitals kept, and a web stream would copy every file.
 */
export class BootApp {
  readonly #routes = new Hono<{ Bindings: HttpBindings }>();
  readonly #adapter = getRequestListener(async (request, env) => {
    await this.#routes.fetch(request, env as HttpBindings);
    // For HEAD, Hono makes a reply of its own, and the adapter would drop the connection on finding ours sent.
    return RESPONSE_ALREADY_SENT;
  }, { overrideGlobalObjects: false });
  readonly #bodies = new BodySender();
  readonly transfers: Set<HttpTransfer> = new Set();

  constructor(readonly core: Core, readonly tree: FileTree) {
    this.#routes.get("/healthz", ({ env }) => {
      this.#health(env.outgoing);
      return RESPONSE_ALREADY_SENT;
    });
    this.#routes.all("*", async ({ env }) => {
      await this.#serve(env.incoming, env.outgoing);
      return RESPONSE_ALREADY_SENT;
    });
  }

  handle(incoming: IncomingMessage, response: ServerResponse): Promise<void> {
    // The adapter refuses an odd Host or path with no event. We never read the first, and judge the second ourselves.
    incoming.headers.host = "bootloom";
    return /^[^/]|\\|%2e/i.test(incoming.url!) ? this.#serve(incoming, response) : this.#adapter(incoming, response);
  }

  #health(response: ServerResponse): void {
    const problem = this.core.state.problem;
    const health = { status: problem ? "degraded" : "ok", revision: this.core.fleets.current.revision, problem };
    reply(response, problem ? 503 : 200, `${JSON.stringify(health)}\n`, { "Content-Type": "application/json" });
  }

  async #serve(incoming: IncomingMessage, response: ServerResponse): Promise<void> {
    const { remoteAddress: address = "", localAddress = "", cipher } = incoming.socket as unknown as Partial<
      SecureStream
    >;
    const { method = "GET", headers, url = "/" } = incoming;
    const [path, rawQuery] = splitTarget(url);
    const who: Who = { address };
    const say = ({ outcome, level, status, bytes, stage, profile, message }: Report): void => {
      const { mac, host } = who;
      this.core.events.emit(
        {
          kind: "http",
          address,
          mac,
          host,
          method,
          path,
          cipher,
          outcome,
          level,
          status,
          bytes,
          stage,
          profile,
          message,
        },
      );
    };
    try {
      if (!["GET", "HEAD", "POST"].includes(method)) throw new Refusal(400, `the method ${method} is not supported`);
      // iPXE leaves a plus sign as it is, and means one.
      const query = [rawQuery.replaceAll("+", "%2B"), method === "POST" && await readForm(incoming)].filter(Boolean)
        .join("&");
      const request: FileRequest = {
        path: decodePath(path),
        transport: cipher ? "https" : "http",
        method,
        address,
        localAddress,
        query: query ? new URLSearchParams(query) : undefined,
        authorization: headers.authorization,
        userAgent: headers["user-agent"],
        who,
      };
      const served = await this.tree.resolve(request);
      say(await this.#send(incoming, response, request, served, cipher ? ` with ${cipher}` : ""));
    } catch (error) {
      const status = error instanceof Refusal ? error.status : 500;
      const level = status >= 500 ? "error" : (error as Refusal).routine ? "info" : "warn";
      say({ outcome: status >= 500 ? "failed" : "refused", level, status, message: `${path}: ${messageOf(error)}` });
      if (response.headersSent) return void response.destroy();
      // A fault's message may quote the fleet, so only the event has it.
      const text = status === 500
        ? "it could not be made; the service's events say why"
        : printable(this.core.events.clean(messageOf(error)));
      reply(response, status, `${text}\n`, {
        ...(status === 401 && { "WWW-Authenticate": 'Basic realm="Bootloom"' }),
        ...(!incoming.complete && method !== "GET" && method !== "HEAD" && { Connection: "close" }),
      });
    }
  }

  /** Gives what to say of it. */
  async #send(
    { headers }: IncomingMessage,
    response: ServerResponse,
    request: FileRequest,
    served: Served,
    suite: string,
  ): Promise<Report> {
    const { content, what, profile } = served;
    const etag = `"${content.tag}"`;
    const selection = select(headers, etag, content.size);
    const { status, start, length } = selection;
    // Opened first, so that a file which cannot be read gets an error in place of a short body.
    using reader = new ContentReader(content);
    response.writeHead(status, headersOf(request, served, selection, etag));
    if (request.method === "HEAD" || status > 206) {
      response.end();
      const message = status > 206
        ? `answered ${status} for ${what}`
        : `told the size of ${what}, ${formatSize(content.size)}${suite}`;
      return { outcome: status > 304 ? "refused" : "probe", level: status > 304 ? "warn" : "info", status, message };
    }
    const transfer = { request, served, size: length, sent: 0, startedAt: performance.now() };
    const [only] = content.extents;
    if (content.extents.length === 1 && only instanceof Uint8Array) {
      response.end(only.subarray(start, start + length));
    } else {
      this.transfers.add(transfer);
      const isWhole = await this.#bodies.send(response, reader, selection, transfer).finally(() =>
        this.transfers.delete(transfer)
      );
      if (!isWhole) {
        response.destroy();
        const message = `${what}: the connection ended after ${formatSize(transfer.sent)} of ${formatSize(length)}`;
        return { outcome: "aborted", level: "warn", status, bytes: transfer.sent, message };
      }
    }
    const amount = `${status === 206 ? `from byte ${start}, ` : ""}${formatSize(length)}`;
    const message = `sent ${what}; ${amount} in ${Math.round(performance.now() - transfer.startedAt)} ms${suite}`;
    const stage = this.core.machines.advance(request.who, served.milestone, profile);
    return { outcome: "sent", status, bytes: length, stage, profile, message };
  }
}

function headersOf(request: FileRequest, served: Served, selection: Selection, etag: string): OutgoingHttpHeaders {
  const { status, start, length } = selection;
  const headers: OutgoingHttpHeaders = { "Content-Type": served.type ?? contentType(request.path) };
  if (status !== 304) headers["Content-Length"] = length;
  if (status === 206) headers["Content-Range"] = `bytes ${start}-${start + length - 1}/${served.content.size}`;
  if (status === 416) headers["Content-Range"] = `bytes */${served.content.size}`;
  if (served.isPrivate) headers["Cache-Control"] = "no-store";
  headers["Accept-Ranges"] = "bytes";
  headers["ETag"] = etag;
  return headers;
}

function reply(response: ServerResponse, status: number, text: string, headers: OutgoingHttpHeaders): void {
  const own = {
    "Content-Type": "text/plain; charset=utf-8",
    "Content-Length": Buffer.byteLength(text),
    "X-Content-Type-Options": "nosniff",
  };
  response.writeHead(status, { ...own, ...headers }).end(text);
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

async function readForm(incoming: IncomingMessage): Promise<string> {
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
