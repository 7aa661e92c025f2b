import type { Command } from "commander";
import type { Identity } from "../mod/pki/mod.ts";
import { messageOf, printable } from "../mod/text/printable.ts";
import { stateOption, withExamples } from "./options.ts";

interface ExportOptions {
  readonly state: string;
  readonly out: string;
  readonly fleet?: string;
  readonly json?: boolean;
}

const USES = {
  ca: "enrol it in the firmware's TLS settings, for HTTPS boot",
  signing: "enrol it in db or as a MOK, for Secure Boot",
} as const;

export function register(program: Command): void {
  const pki = program.command("pki").description("export the certificates that machines must trust");
  const command = pki.command("export")
    .description("write the CA and the signing certificate as PEM, DER and EFI signature lists; never a private key")
    .addOption(stateOption())
    .requiredOption("--out <dir>", "the folder for the six files")
    .option("--fleet <file>", "a fleet that names your own certificates in `signing` or `tls`")
    .option("--json", "print the certificates' details as JSON")
    .action(exportCertificates);
  for (const each of [pki, command]) withExamples(each, "pki export --state /var/lib/bootloom --out certificates");
}

async function exportCertificates(options: ExportOptions): Promise<void> {
  const [{ existsSync }, { join }, pki, { Keys }] = await Promise.all([
    import("node:fs"),
    import("node:path"),
    import("../mod/pki/mod.ts"),
    import("../boot/state/keys.ts"),
  ]);
  const made: string[] = [];
  const { store } = new Keys(options.state, { onMade: (path) => made.push(path) });
  // The export would overwrite the key folder's files of the same names, and signing.pem there holds a whole chain.
  if (existsSync(options.out) && existsSync(store.dir)) {
    if (Deno.realPathSync(options.out) === Deno.realPathSync(store.dir)) {
      throw new Error(`${options.out} is the key folder itself; give --out another folder`);
    }
  }
  const own = options.fleet ? await ownCertificates(options.fleet, options.out) : {};
  const lacks = (name: string): boolean => !existsSync(join(store.dir, `${name}.pem`));
  if (!own.tls && lacks("ca") || !own.signing && lacks("signing")) {
    (await import("./state_owner.ts")).assertStateOwner(options.state);
  }
  const certificates = {
    ca: own.tls ? pki.pemToDer(own.tls.cert).at(-1)! : pki.pemToDer((await store.ca()).cert)[0],
    signing: pki.pemToDer((own.signing ?? await store.signingIdentity()).cert)[0],
  };
  if (made.length > 0) console.error(`Making new keys in ${printable(store.dir)}`);
  const exported = (["ca", "signing"] as const).map((name) => {
    const der = certificates[name];
    const pem = pki.derToPem(der);
    const formats = { pem: new TextEncoder().encode(pem), der, esl: pki.encodeSignatureList([der]) };
    const files = Object.entries(formats).map(([format, bytes]) => write(options.out, `${name}.${format}`, bytes));
    const { subject, issuer, fingerprint, notAfter } = pki.describeCertificate(pem);
    if (name === "ca" && subject !== issuer) {
      console.error(printable(`warning: tls.cert's chain stops short of its root; add "${issuer}" at its end`));
    }
    return { name, subject, fingerprint, notAfter, files };
  });
  if (options.json) return console.log(JSON.stringify(exported, null, 2));
  for (const { name, subject, fingerprint, notAfter } of exported) {
    console.log(printable(`${join(options.out, name)}.{pem,der,esl}: ${USES[name]}`));
    console.log(printable(`  ${subject.replaceAll("\n", ", ")}, valid until ${notAfter.toISOString().slice(0, 10)}`));
    console.log(`  SHA-256 ${fingerprint}`);
  }
}

async function ownCertificates(file: string, out: string): Promise<{ tls?: Identity; signing?: Identity }> {
  const [{ dirname, basename, resolve }, { compileFile }, { FleetError, hasErrors }, { loadIdentity }] = await Promise
    .all([
      import("node:path"),
      import("../infra/compile/mod.ts"),
      import("../infra/fault.ts"),
      import("../mod/pki/mod.ts"),
    ]);
  const { compiled: { fleet, base }, faults } = await compileFile(file);
  if (hasErrors(faults)) throw new FleetError(faults);
  const [tls, signing] = await Promise.all([fleet.tls, fleet.signing].map(({ cert, key } = {}) => {
    if (!cert || !key) return undefined;
    const paths = [resolve(base, cert), resolve(base, key)];
    const clash = paths.find((path) => dirname(path) === resolve(out) && /^(ca|signing)\.pem$/.test(basename(path)));
    if (clash) throw new Error(`the export would replace ${clash}, which the fleet uses; give --out another folder`);
    return loadIdentity(paths[0], paths[1]);
  }));
  return { tls, signing };
}

function write(folder: string, name: string, bytes: Uint8Array): string {
  const path = `${folder.replace(/\/+$/, "")}/${name}`;
  try {
    Deno.mkdirSync(folder, { recursive: true });
    Deno.writeFileSync(path, bytes);
    return path;
  } catch (error) {
    throw new Error(`cannot write ${path}: ${messageOf(error)}`);
  }
}
