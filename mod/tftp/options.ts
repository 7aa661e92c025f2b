/** What a caller gives the TFTP server, and what it gets back. */

import type { Content } from "../content/content.ts";
import type { TftpLimits } from "./admission.ts";
import type { MulticastOptions } from "./multicast.ts";
import type { Sink } from "./receiver.ts";
import type { Outcome } from "./session.ts";
import type { WorkerEngine } from "./worker_engine.ts";

export interface TftpRequest {
  /** As the client sent it: nothing has been checked or normalised. */
  readonly name: string;
  readonly address: string;
  readonly port: number;
  /** The local address that the request was sent to; for a broadcast, the interface's own. */
  readonly localAddress: string;
  /** UEFI's ReadDirectory, which wants a listing. */
  readonly directory: boolean;
  /** The options that were asked for, with names in lower case. */
  readonly options: ReadonlyMap<string, string>;
}

export interface UploadRequest extends TftpRequest {
  /** The size that the client announced, if any. */
  readonly size?: number;
}

export interface Refusal<Context = unknown> {
  /** One of `TFTP_ERROR`. */
  readonly error: number;
  /** The client sees this. */
  readonly message: string;
  readonly context?: Context;
}

export interface Grant<Context = unknown> {
  readonly content: Content;
  readonly maxWindow?: number;
  readonly maxBlockSize?: number;
  /** Picks a block size that does not divide the length. Has no effect unless the client requested a block size. */
  readonly avoidEmptyLastBlock?: boolean;
  readonly context?: Context;
}

export type Resolution<Context = unknown> = Grant<Context> | Refusal<Context>;
export type UploadDecision<Context = unknown> = { readonly sink: Sink; readonly context?: Context } | Refusal<Context>;

export interface TftpTransfer<Context = unknown> {
  readonly address: string;
  readonly port: number;
  readonly name: string;
  readonly direction: "read" | "write";
  /** The bytes that have been acknowledged. */
  readonly sent: number;
  readonly size?: number;
  readonly blockSize?: number;
  readonly window?: number;
  readonly multicast?: boolean;
  /** The time since the request arrived. */
  readonly ms: number;
  readonly context?: Context;
}

/** A malformed or stray packet has only an address and a port; a socket's error has neither. */
export interface TftpEvent<Context = unknown> extends Partial<TftpTransfer<Context>> {
  readonly outcome: Outcome;
  /** One plain, printable line. */
  readonly reason: string;
}

export interface TftpServerOptions<Context = unknown> {
  readonly interface: string;
  /** Default 69; 0 picks a free one. */
  readonly port?: number;
  readonly family?: 4 | 6;
  /** Answers from the server's own port, for firewalls and ROMs that drop the rest. It uses no worker. */
  readonly singlePort?: boolean;
  /** The interface's MTU is always a cap as well. */
  readonly maxBlockSize?: number;
  /** Default 64. */
  readonly maxWindow?: number;
  /** Silence before a packet is sent again, unless the client names a time. Default 1000. */
  readonly timeoutMs?: number;
  /** Default 6. */
  readonly retries?: number;
  readonly limits?: Partial<TftpLimits>;
  /** Default `worker`. Pass one `WorkerEngine` to several servers to share its thread, and close it after them. */
  readonly engine?: "worker" | "datagram" | WorkerEngine;
  /** Starts a worker that calls `runTftpWorker`. The default starts worker.ts under the name `bootloom-tftp`. */
  readonly spawnWorker?: () => Worker;
  /** Offers RFC 2090 to IPv4 clients that ask for it. */
  readonly multicast?: MulticastOptions;
  readonly resolve: (request: TftpRequest) => Resolution<Context> | Promise<Resolution<Context>>;
  /** Without it every upload is refused. */
  readonly upload?: (request: UploadRequest) => UploadDecision<Context> | Promise<UploadDecision<Context>>;
  /** Once for each request, as it ends, and for each packet that is ignored. */
  readonly onEvent?: (event: TftpEvent<Context>) => void;
}

export interface TftpServer<Context = unknown> {
  readonly port: number;
  /** As `UdpSocket.failure`. */
  readonly failure: Error | undefined;
  transfers(): TftpTransfer<Context>[];
  /** Refuses new requests, gives transfers `graceMs` (default 0) to finish, and ends the rest with an error. */
  close(options?: { readonly graceMs?: number }): Promise<void>;
}
