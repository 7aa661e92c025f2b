// The OpenSSL 3 functions that a server needs. Those in libcrypto resolve through libssl, which links to it.

const P = "pointer";
const BYTES = "buffer";

const SYMBOLS = {
  BIO_ctrl_pending: { parameters: [P], result: "usize" },
  BIO_free: { parameters: [P], result: "i32" },
  BIO_new: { parameters: [P], result: P },
  BIO_read: { parameters: [P, BYTES, "i32"], result: "i32" },
  BIO_s_mem: { parameters: [], result: P },
  BIO_write: { parameters: [P, BYTES, "i32"], result: "i32" },
  ERR_clear_error: { parameters: [], result: "void" },
  ERR_peek_error: { parameters: [], result: "usize" },
  ERR_reason_error_string: { parameters: ["usize"], result: P },
  EVP_PKEY_CTX_free: { parameters: [P], result: "void" },
  EVP_PKEY_CTX_new_from_name: { parameters: [P, BYTES, P], result: P },
  EVP_PKEY_CTX_set_group_name: { parameters: [P, BYTES], result: "i32" },
  EVP_PKEY_free: { parameters: [P], result: "void" },
  EVP_PKEY_paramgen: { parameters: [P, BYTES], result: "i32" },
  EVP_PKEY_paramgen_init: { parameters: [P], result: "i32" },
  OPENSSL_sk_num: { parameters: [P], result: "i32" },
  OPENSSL_sk_value: { parameters: [P, "i32"], result: P },
  PEM_read_bio_PrivateKey: { parameters: [P, P, P, BYTES], result: P },
  PEM_read_bio_X509: { parameters: [P, P, P, BYTES], result: P },
  SSL_CIPHER_get_name: { parameters: [P], result: P },
  SSL_CTX_check_private_key: { parameters: [P], result: "i32" },
  SSL_CTX_ctrl: { parameters: [P, "i32", "isize", P], result: "isize" },
  SSL_CTX_free: { parameters: [P], result: "void" },
  SSL_CTX_get_ciphers: { parameters: [P], result: P },
  SSL_CTX_new: { parameters: [P], result: P },
  SSL_CTX_set0_tmp_dh_pkey: { parameters: [P, P], result: "i32" },
  SSL_CTX_set_cipher_list: { parameters: [P, BYTES], result: "i32" },
  SSL_CTX_set_ciphersuites: { parameters: [P, BYTES], result: "i32" },
  SSL_CTX_set_num_tickets: { parameters: [P, "usize"], result: "i32" },
  SSL_CTX_set_options: { parameters: [P, "u64"], result: "u64" },
  SSL_CTX_use_PrivateKey: { parameters: [P, P], result: "i32" },
  SSL_CTX_use_certificate: { parameters: [P, P], result: "i32" },
  SSL_accept: { parameters: [P], result: "i32" },
  SSL_free: { parameters: [P], result: "void" },
  SSL_get_current_cipher: { parameters: [P], result: P },
  SSL_get_error: { parameters: [P, "i32"], result: "i32" },
  SSL_get_version: { parameters: [P], result: P },
  SSL_new: { parameters: [P], result: P },
  SSL_read: { parameters: [P, BYTES, "i32"], result: "i32" },
  SSL_set_bio: { parameters: [P, P, P], result: "void" },
  SSL_shutdown: { parameters: [P], result: "i32" },
  SSL_write: { parameters: [P, BYTES, "i32"], result: "i32" },
  TLS_server_method: { parameters: [], result: P },
  X509_free: { parameters: [P], result: "void" },
} as const;

type Symbols = Deno.DynamicLibrary<typeof SYMBOLS>["symbols"];

/** Widens `buffer` parameters to Node's buffers, which FFI accepts but its declared types leave out. */
export type Libssl = {
  readonly [Name in keyof Symbols]: Symbols[Name] extends (...args: infer Args) => infer Result
    ? (...args: { [I in keyof Args]: Uint8Array<ArrayBuffer> extends Args[I] ? Uint8Array : Args[I] }) => Result
    : never;
};

export class TlsError extends Error {
  override name = "TlsError";

  /** `reason` is OpenSSL's reason code, or 0. */
  constructor(message: string, readonly reason = 0) {
    super(message);
  }
}

/** The library is never unloaded: connections outlive the terminator that accepted them. */
export function openLibssl(path: string): Libssl {
  return Deno.dlopen(path, SYMBOLS).symbols as Libssl;
}

/** Empties OpenSSL's error queue into an error. */
export function takeError(lib: Libssl, doing: string): TlsError {
  const code = lib.ERR_peek_error();
  const text = textAt(lib.ERR_reason_error_string(code)) || "no reason given";
  lib.ERR_clear_error();
  return new TlsError(`${doing}: ${text}`, Number(code & 0x7f_ffffn));
}

export function cString(text: string): Uint8Array {
  return new TextEncoder().encode(`${text}\0`);
}

export function textAt(pointer: Deno.PointerValue): string {
  return pointer ? Deno.UnsafePointerView.getCString(pointer) : "";
}
