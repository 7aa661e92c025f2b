/** A fault in a key, a certificate or their files. Its message never holds key material. */
export class PkiError extends Error {
  override name = "PkiError";
}
