// Why a handshake failed, in words for the operator.
import { messageOf } from "../text/printable.ts";
import { TlsError } from "./libssl.ts";

const UNTRUSTED = "this machine does not trust our CA";
const NOT_TLS = "this machine sent something other than TLS";
const TOO_OLD = "this machine speaks only a TLS version older than 1.2";
const NO_SIGNATURE = "this machine cannot verify signatures from our kind of key; an RSA key suits the most machines";
const REFUSED =
  "this machine refused our certificate: it does not trust our CA, or the certificate lacks the URL's host";

/** OpenSSL reports an alert from the peer as this plus the alert's number. */
const ALERT = 1000;
const NO_SHARED_CIPHER = 193;

const BY_REASON: Readonly<Record<number, string>> = {
  118: NO_SIGNATURE,
  155: "this machine took the HTTPS port for a proxy",
  156: "this machine sent plain HTTP to the HTTPS port",
  252: NOT_TLS,
  258: TOO_OLD,
  267: NOT_TLS,
  376: NO_SIGNATURE,
  396: TOO_OLD,
  [ALERT + 40]: "this machine gave up the handshake; it may find our certificate's key or our key exchange too weak",
  [ALERT + 42]: REFUSED,
  [ALERT + 43]: "this machine does not support our kind of certificate",
  [ALERT + 44]: "this machine says that our certificate is revoked",
  [ALERT + 45]: "by this machine's clock our certificate has expired or is not yet valid",
  [ALERT + 46]: REFUSED,
  [ALERT + 48]: UNTRUSTED,
  [ALERT + 51]: "this machine could not verify our signature; it may trust an earlier CA of the same name",
  [ALERT + 70]: "this machine refused our TLS version",
  [ALERT + 71]: "this machine finds our certificate's key or our key exchange too weak",
  [ALERT + 80]: "this machine stopped with an internal error",
};

export function explainError(error: unknown, allowRsaKeyExchange: boolean): string {
  const reason = error instanceof TlsError ? error.reason : 0;
  if (reason !== NO_SHARED_CIPHER) return BY_REASON[reason] ?? messageOf(error);
  const hint = allowRsaKeyExchange
    ? "old firmware needs an RSA certificate"
    : "it may need RSA key exchange, which is forbidden";
  return `this machine shares no cipher suite with us; ${hint}`;
}

/** How far a handshake got: nothing received, part of a ClientHello received, or our certificate sent. */
export type Progress = "silent" | "greeted" | "answered";

export function explainClose(progress: Progress): string {
  if (progress === "silent") return "this machine closed the connection without starting a handshake";
  if (progress === "greeted") return "this machine closed the connection in the middle of the handshake";
  // EDK2 sends no alert when it refuses a certificate.
  return "this machine hung up on seeing our certificate; most likely it does not trust our CA, " +
    "or the certificate lacks the URL's host";
}

export function explainTimeout(milliseconds: number): string {
  return `this machine did not finish the handshake within ${milliseconds / 1000} s`;
}

/** Like {@link explainError}, for Deno's own TLS. Its errors have no codes, so their text has to be matched. */
export function explainBuiltinError(message: string): string {
  if (/unknown.?ca/i.test(message)) return UNTRUSTED;
  if (/incompatible|no.shared.cipher/i.test(message)) {
    return "this machine shares no cipher suite with Deno's own TLS; install OpenSSL 3";
  }
  return `the handshake failed: ${message}`;
}
