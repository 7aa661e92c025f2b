import { messageOf } from "../text/printable.ts";
import { BuiltinTerminator } from "./builtin_terminator.ts";
import { type Libssl, openLibssl } from "./libssl.ts";
import { OpensslTerminator } from "./openssl_terminator.ts";
import { FALLBACK_WARNING } from "./suites.ts";
import type { TlsOptions, TlsTerminator } from "./types.ts";

/** Server-side TLS that boot firmware can speak: the system's OpenSSL 3, or Deno's own with a warning. */
export function createTlsTerminator(options: TlsOptions): TlsTerminator {
  const library = options.library ?? "libssl.so.3";
  let lib: Libssl;
  try {
    lib = openLibssl(library);
  } catch (error) {
    return new BuiltinTerminator([`${FALLBACK_WARNING} (${messageOf(error)})`], options);
  }
  return new OpensslTerminator(lib, options);
}
