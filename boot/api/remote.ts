import { Buffer } from "node:buffer";
import type { IncomingMessage } from "node:http";
import { FleetError } from "../../infra/fault.ts";
import { messageOf } from "../../mod/text/printable.ts";
import { type Control, ControlError, type OperationName } from "../operate/control.ts";
import { OPERATIONS } from "./operations.ts";
import type { Failure } from "./replies.ts";

/** Checking a very large fleet takes minutes. */
const TIMEOUT_MS = 600_000;
const CONNECT_MS = 10_000;

/** The codes with which `node:tls` rejects a certificate that does not chain to a trusted CA. */
const UNTRUSTED = new Set([
  "CERT_SIGNATURE_FAILURE",
  "CERT_UNTRUSTED",
  "DEPTH_ZERO_SELF_SIGNED_CERT",
  "SELF_SIGNED_CERT_IN_CHAIN",
  "UNABLE_TO_GET_ISSUER_CERT",
  "UNABLE_TO_GET_ISSUER_CERT_LOCALLY",
  "UNABLE_TO_VERIFY_LEAF_SIGNATURE",
]);

export interface Endpoint {
  readonly url: string;
  readonly token: string;
  /** The PEM certificate that the service's own must chain to. */
  readonly ca?: string;
  /** The name for the audit trail. It counts only with the token from the state folder's contact file. */
  readonly user?: string;
}

/** The service did not answer. */
export class UnreachableError extends Error {
  override name = "UnreachableError";

  constructor(url: string, readonly code: string | undefined, cause: string) {
    super(`cannot reach the service at ${url}: ${cause}`);
  }
}

/** {@link Control} over the admin API. */
export function remoteControl(endpoint: Endpoint): Control {
  const methods = Object.keys(OPERATIONS).map((name) => [
    name,
    (request = {}) => call(endpoint, name as OperationName, name === "importLeases" ? { leases: request } : request),
  ]);
  return { ...Object.fromEntries(methods), [Symbol.asyncDispose]: () => Promise.resolve() };
}

async function call(endpoint: Endpoint, name: OperationName, request: Record<string, unknown>): Promise<unknown> {
  const { method, path } = OPERATIONS[name];
  const rest = { ...request };
  const url = new URL(
    endpoint.url.replace(/\/+$/, "") + path.replace(/:(\w+)/g, (_, key) => {
      delete rest[key];
      return encodeURIComponent(String(request[key]));
    }),
  );
  const hasBody = method === "POST" || method === "PUT";
  for (const [key, value] of hasBody ? [] : Object.entries(rest)) {
    if (value !== undefined) url.searchParams.set(key, String(value));
  }
  const { status, type, bytes } = await send(endpoint, method, url, hasBody ? JSON.stringify(rest) : undefined);
  if (status === 200 && name === "backup" && type === "application/gzip") return bytes;
  if (!type.startsWith("application/json")) {
    throw new ControlError(500, `${endpoint.url} answered ${status} without JSON, so it is not Bootloom's admin port`);
  }
  const answer = JSON.parse(bytes.toString());
  if (status === 200) return answer;
  const { error, faults }: Failure = answer;
  throw faults ? new FleetError(faults) : new ControlError(status as 500, String(error));
}

/** It does not use `fetch`, which would hand the token to whatever proxy the environment names. */
async function send(
  { token, ca, user, url: shown }: Endpoint,
  method: string,
  url: URL,
  body: string | undefined,
): Promise<{ status: number; type: string; bytes: Buffer }> {
  const { request } = url.protocol === "https:" ? await import("node:https") : await import("node:http");
  const headers = {
    Authorization: `Bearer ${token}`,
    ...user && { "Bootloom-User": encodeURIComponent(user) },
    ...body && { "Content-Type": "application/json", "Content-Length": Buffer.byteLength(body) },
  };
  let timer: ReturnType<typeof setTimeout> | undefined;
  try {
    const response = await new Promise<IncomingMessage>((resolve, reject) => {
      const outgoing = request(url, { method, headers, ca, agent: false }, resolve).on("error", reject);
      const allow = (ms: number): void => {
        clearTimeout(timer);
        timer = setTimeout(() => outgoing.destroy(new Error(`no answer in ${ms / 1000} seconds`)), ms);
      };
      allow(CONNECT_MS);
      outgoing.on("socket", (socket) => socket.once("connect", () => allow(TIMEOUT_MS))).end(body);
    });
    const bytes = Buffer.concat(await Array.fromAsync(response));
    return { status: response.statusCode!, type: response.headers["content-type"] ?? "", bytes };
  } catch (error) {
    const { code } = error as NodeJS.ErrnoException;
    throw new UnreachableError(shown, code, messageOf(error) + adviceOn(code, url));
  } finally {
    clearTimeout(timer);
  }
}

function adviceOn(code = "", { protocol }: URL): string {
  if (code === "ERR_TLS_CERT_ALTNAME_INVALID") return "; give serve this name with --admin-name";
  if (UNTRUSTED.has(code)) return "; name the service's CA with --ca (keys/ca.pem in its state folder)";
  // The codes of the HTTP parser's errors start with HPE_.
  return protocol === "http:" && code.startsWith("HPE_") ? "; if the port has TLS, use https://" : "";
}
