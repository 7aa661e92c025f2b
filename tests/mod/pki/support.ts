import { generateKeyPairSync } from "node:crypto";
import { KeyStore } from "../../../mod/pki/mod.ts";

/** Runs a program to its end; `out` is what it wrote to both streams. */
export async function run(command, args, options = {}) {
  const { code, stdout, stderr } = await new Deno.Command(command, { args, stdin: "null", ...options }).output();
  return { code, out: new TextDecoder().decode(stdout) + new TextDecoder().decode(stderr) };
}

const keys = {};

/** A store in `dir` whose keys are RSA-2048 and made once a test file, which spares seconds of key generation. */
export function quickStore(dir, options) {
  Deno.mkdirSync(dir, { recursive: true });
  for (const role of ["ca", "server", "signing"]) {
    keys[role] ??= generateKeyPairSync("rsa", { modulusLength: 2048 }).privateKey.export({
      type: "pkcs8",
      format: "pem",
    });
    Deno.writeTextFileSync(`${dir}/${role}.key`, keys[role]);
  }
  return KeyStore.open(dir, options);
}
