import { generateKeyPairSync, randomUUID } from "node:crypto";
import { existsSync } from "node:fs";
import { fileURLToPath } from "node:url";
import { KeyStore } from "../../../mod/pki/mod.ts";

/** Runs a program to its end; `out` is what it wrote to both streams. */
export async function run(command, args, options = {}) {
  const { code, stdout, stderr } = await new Deno.Command(command, { args, stdin: "null", ...options }).output();
  return { code, out: new TextDecoder().decode(stdout) + new TextDecoder().decode(stderr) };
}

const KEYS = fileURLToPath(new URL("../../../.cache/test-keys", import.meta.url));

/** A store in `dir` whose keys are RSA-2048 and made once a checkout, which spares seconds of key generation. */
export function quickStore(dir, options) {
  for (const folder of [dir, KEYS]) Deno.mkdirSync(folder, { recursive: true });
  for (const name of ["ca.key", "server.key", "signing.key"]) {
    if (!existsSync(`${KEYS}/${name}`)) {
      const { privateKey } = generateKeyPairSync("rsa", { modulusLength: 2048 });
      const draft = `${KEYS}/${randomUUID()}`;
      Deno.writeTextFileSync(draft, privateKey.export({ type: "pkcs8", format: "pem" }), { mode: 0o600 });
      Deno.renameSync(draft, `${KEYS}/${name}`);
    }
    Deno.copyFileSync(`${KEYS}/${name}`, `${dir}/${name}`);
  }
  return KeyStore.open(dir, options);
}
