import { Buffer } from "node:buffer";
import type { OutgoingHttpHeaders, ServerResponse } from "node:http";
import { OpenContent } from "../../../mod/content/mod.ts";
import { messageOf, printable } from "../../../mod/text/printable.ts";
import { formatSize } from "../../../mod/text/size.ts";
import type { EventLog } from "../../state/events/log.ts";
import type { FileRequest, Served } from "../files/request.ts";
import type { BodySender, Progress } from "./body.ts";
import { contentType } from "./content_type.ts";
import type { Exchange, Reply, Report } from "./exchange.ts";
import { select, type Selection } from "./ranges.ts";

export interface HttpTransfer extends Progress {
  readonly request: FileRequest;
  readonly served: Served;
  readonly size: number;
  readonly startedAt: number;
}

export interface ReplyNeeds {
  readonly events: Pick<EventLog, "clean">;
  readonly bodies: BodySender;
  /** A transfer is in this set while its body is being sent. */
  readonly transfers: Set<HttpTransfer>;
}

/**
 * Writes straight to `node:http`. A web `Response` would put the header names in lower case, which GRUB and shim do not
 * understand, and its stream would copy every file.
 */
export class SocketReply implements Reply {
  constructor(readonly needs: ReplyNeeds, readonly response: ServerResponse) {}

  async file({ incoming, request, cipher }: Exchange, served: Served): Promise<Report> {
    const { response, needs: { bodies, transfers } } = this;
    const { content, what, milestone, profile } = served;
    const suite = cipher ? ` with ${cipher}` : "";
    const etag = `"${content.tag}"`;
    const selection = select(incoming.headers, etag, content.size);
    const { status, start, length } = selection;
    const [only] = content.extents;
    const bytes = content.extents.length === 1 && only instanceof Uint8Array ? only : undefined;
    // Open the file before writing the headers, so that an unreadable file gets an error status and not a short body.
    using reader = bytes ? undefined : await OpenContent.open(content);
    response.writeHead(status, headersOf(request, served, selection, etag));
    if (request.method === "HEAD" || status > 206) {
      response.end();
      const message = status > 206
        ? `answered ${status} for ${what}`
        : `told the size of ${what}, ${formatSize(content.size)}${suite}`;
      return { outcome: status > 304 ? "refused" : "probe", level: status > 304 ? "warn" : "info", status, message };
    }
    const transfer = { request, served, size: length, sent: 0, startedAt: performance.now() };
    if (bytes) {
      response.end(bytes.subarray(start, start + length));
    } else {
      transfers.add(transfer);
      const isWhole = await bodies.send(response, reader!, selection, transfer).finally(() =>
        transfers.delete(transfer)
      );
      if (!isWhole) {
        response.destroy();
        const message = `${what}: the connection ended after ${formatSize(transfer.sent)} of ${formatSize(length)}`;
        return { outcome: "aborted", level: "warn", status, bytes: transfer.sent, message };
      }
    }
    const amount = `${status === 206 ? `from byte ${start}, ` : ""}${formatSize(length)}`;
    const message = `sent ${what}; ${amount} in ${Math.round(performance.now() - transfer.startedAt)} ms${suite}`;
    return { outcome: "sent", status, bytes: length, milestone, profile, message };
  }

  error({ incoming, request: { method } }: Exchange, status: number, error: unknown): void {
    if (this.response.headersSent) return void this.response.destroy();
    // A fault's message may quote the fleet, so it goes only into the event.
    const text = status === 500
      ? "the reply could not be made; the service's events say why"
      : printable(this.needs.events.clean(messageOf(error)));
    this.#text(status, `${text}\n`, {
      ...(status === 401 && { "WWW-Authenticate": 'Basic realm="Bootloom"' }),
      ...(!incoming.complete && method !== "GET" && method !== "HEAD" && { Connection: "close" }),
    });
  }

  json(status: number, value: object): void {
    this.#text(status, `${JSON.stringify(value)}\n`, { "Content-Type": "application/json" });
  }

  #text(status: number, text: string, headers: OutgoingHttpHeaders): void {
    const defaults = {
      "Content-Type": "text/plain; charset=utf-8",
      "Content-Length": Buffer.byteLength(text),
      "X-Content-Type-Options": "nosniff",
    };
    this.response.writeHead(status, { ...defaults, ...headers }).end(text);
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
