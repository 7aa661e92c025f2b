import type { Identity } from "../pki/mod.ts";
import { cString, type Libssl, takeError, textAt } from "./libssl.ts";
import { Session } from "./session.ts";
import { TLS13_SUITES } from "./suites.ts";

const CTRL = { mode: 33, sessionCacheMode: 44, addChainCertificate: 89, minProtocol: 123 } as const;
const OPTION = { noTicket: 1n << 14n, serverPreference: 1n << 22n, noRenegotiation: 1n << 30n } as const;
const MODE_NO_AUTO_CHAIN = 8n;
const TLS_1_2 = 0x0303n;

/** An `SSL_CTX`: one identity and the suites offered with it. Sessions keep it alive after {@link free}. */
export class Context {
  /** The wanted suites that this library supports. */
  readonly suites: string[];
  readonly #lib: Libssl;
  #pointer: Deno.PointerValue;

  constructor(lib: Libssl, identity: Identity, wanted: readonly string[]) {
    this.#lib = lib;
    this.#pointer = lib.SSL_CTX_new(lib.TLS_server_method());
    this.#check(this.#pointer, "cannot start OpenSSL");
    try {
      this.#configure(wanted);
      this.#useChain(identity.cert);
      this.#useKey(identity.key);
      const list = lib.SSL_CTX_get_ciphers(this.#pointer);
      const nameAt = (index: number): string => textAt(lib.SSL_CIPHER_get_name(lib.OPENSSL_sk_value(list, index)));
      this.suites = Array.from({ length: lib.OPENSSL_sk_num(list) }, (_, index) => nameAt(index));
    } catch (error) {
      this.free();
      throw error;
    } finally {
      lib.ERR_clear_error();
    }
  }

  newSession(): Session {
    return new Session(this.#lib, this.#pointer);
  }

  free(): void {
    this.#lib.SSL_CTX_free(this.#pointer);
    this.#pointer = null;
  }

  #configure(wanted: readonly string[]): void {
    const lib = this.#lib;
    const context = this.#pointer;
    lib.SSL_CTX_ctrl(context, CTRL.minProtocol, TLS_1_2, null);
    lib.SSL_CTX_ctrl(context, CTRL.mode, MODE_NO_AUTO_CHAIN, null);
    lib.SSL_CTX_set_options(context, OPTION.noTicket | OPTION.serverPreference | OPTION.noRenegotiation);
    // Machines do not come back soon enough to resume a session, so a cache would only hold memory.
    lib.SSL_CTX_ctrl(context, CTRL.sessionCacheMode, 0n, null);
    lib.SSL_CTX_set_num_tickets(context, 0n);
    const usable = this.#useDhGroup() ? wanted : wanted.filter((suite) => !suite.startsWith("DHE-"));
    // Set the security level, so that a stricter system default cannot silently drop suites.
    const list = cString(`${usable.join(":")}:@SECLEVEL=2`);
    this.#check(lib.SSL_CTX_set_cipher_list(context, list), "cannot choose the TLS 1.2 suites");
    this.#check(lib.SSL_CTX_set_ciphersuites(context, cString(TLS13_SUITES.join(":"))), "cannot choose TLS 1.3 suites");
  }

  /** iPXE accepts only standard DH groups, and some firmware requires at least 3072 bits. */
  #useDhGroup(): boolean {
    const lib = this.#lib;
    const maker = lib.EVP_PKEY_CTX_new_from_name(null, cString("DH"), null);
    const result = new BigUint64Array(1);
    if (
      maker && lib.EVP_PKEY_paramgen_init(maker) > 0 && lib.EVP_PKEY_CTX_set_group_name(maker, cString("ffdhe3072")) > 0
    ) {
      lib.EVP_PKEY_paramgen(maker, new Uint8Array(result.buffer));
    }
    lib.EVP_PKEY_CTX_free(maker);
    const group = Deno.UnsafePointer.create(result[0]);
    if (group && lib.SSL_CTX_set0_tmp_dh_pkey(this.#pointer, group)) return true;
    lib.EVP_PKEY_free(group);
    lib.ERR_clear_error();
    return false;
  }

  #useChain(pem: string): void {
    const lib = this.#lib;
    const blocks = pem.split(/(?=-----BEGIN CERTIFICATE-----)/).filter((block) => block.includes("BEGIN CERTIFICATE"));
    (blocks.length > 0 ? blocks : [pem]).forEach((block, index) => {
      const certificate = this.#readPem(block, lib.PEM_read_bio_X509);
      const used = certificate &&
        (index === 0
          ? lib.SSL_CTX_use_certificate(this.#pointer, certificate)
          : lib.SSL_CTX_ctrl(this.#pointer, CTRL.addChainCertificate, 1n, certificate));
      lib.X509_free(certificate);
      this.#check(used, `cannot use certificate ${index + 1} of the chain`);
    });
  }

  #useKey(pem: string): void {
    const lib = this.#lib;
    const key = this.#readPem(pem, lib.PEM_read_bio_PrivateKey);
    const used = key && lib.SSL_CTX_use_PrivateKey(this.#pointer, key) && lib.SSL_CTX_check_private_key(this.#pointer);
    lib.EVP_PKEY_free(key);
    this.#check(used, "cannot use the private key");
  }

  #readPem(pem: string, read: Libssl["PEM_read_bio_X509"]): Deno.PointerValue {
    const lib = this.#lib;
    const bytes = cString(pem);
    const bio = lib.BIO_new(lib.BIO_s_mem());
    lib.BIO_write(bio, bytes, bytes.length - 1);
    // Without a passphrase, even an empty one, OpenSSL would ask the terminal for it.
    const result = bio && read(bio, null, null, cString(""));
    lib.BIO_free(bio);
    return result;
  }

  #check(result: unknown, doing: string): void {
    if (!result) throw takeError(this.#lib, doing);
  }
}
