import { existsSync } from "node:fs";
import { dirname, join, resolve } from "node:path";
import { generateKeyPairSync } from "node:crypto";
import type { FleetIndex } from "../../../infra/fleet_index.ts";
import { belongsToNode } from "../../../infra/store/folder.ts";
import { DAY } from "../../../mod/pki/certificate.ts";
import { readIdentity } from "../../../mod/pki/identity.ts";
import { issueCa } from "../../../mod/pki/issue.ts";
import { describeCertificate } from "../../../mod/pki/mod.ts";
import { messageOf } from "../../../mod/text/printable.ts";
import { createTlsTerminator } from "../../../mod/tls/mod.ts";
import { Keys } from "../../state/keys.ts";
import { about, type Finding } from "./finding.ts";

const WARN_DAYS = 30;
const TITLES = { url: "the URL key", ca: "the CA", signing: "the signing certificate" } as const;

/** Starts TLS with a throwaway key, and reports the warnings about libssl that the service would give. */
export async function* checkTls(index?: FleetIndex): AsyncGenerator<Finding> {
  const finding = about("tls");
  try {
    const { privateKey } = generateKeyPairSync("rsa", { modulusLength: 2048 });
    const key = privateKey.export({ type: "pkcs8", format: "pem" }) as string;
    const terminator = createTlsTerminator({
      identity: { cert: await issueCa(privateKey, new Date()), key },
      allowRsaKeyExchange: index?.fleet.tls?.rsaKeyExchange ?? true,
    });
    terminator.close();
    for (const warning of terminator.warnings) yield finding("warning", warning);
    if (terminator.warnings.length === 0) yield finding("ok", "libssl has the suites that older firmware needs");
  } catch (error) {
    yield finding("fault", `HTTPS cannot start: ${messageOf(error)}`);
  }
}

/** Checks the certificates in use. It never creates one. */
export async function* checkCertificates(stateDir: string, index?: FleetIndex): AsyncGenerator<Finding> {
  const finding = about("certificates");
  const stored = (role: string): [string, string] | undefined => {
    const path = join(stateDir, "keys", role);
    return existsSync(`${path}.pem`) ? [`${path}.pem`, `${path}.key`] : undefined;
  };
  const own = ({ cert, key }: { cert?: string; key?: string } = {}): [string, string] | undefined =>
    cert && key ? [resolve(index!.compiled.base, cert), resolve(index!.compiled.base, key)] : undefined;
  // Bootloom's own server certificate is not checked, because the service reissues it whenever needed.
  const pairs = {
    [TITLES.ca]: stored("ca"),
    "the HTTPS certificate": own(index?.fleet.tls),
    [TITLES.signing]: own(index?.fleet.signing) ?? stored("signing"),
  };
  const mayRead = !isUnreadable(join(stateDir, "keys", "ca.pem"));
  const faults = mayRead ? await keyFaults(resolve(stateDir), index) : [];
  for (const fault of faults) yield finding("fault", fault);
  if (!mayRead) yield finding("warning", `this user cannot read the certificates in ${stateDir}; run as its owner`);
  else if (faults.length === 0 && !Object.values(pairs).some(Boolean)) {
    yield finding("ok", "none yet; they are made when first needed");
  }
  for (const [title, paths] of Object.entries(pairs)) {
    if (!paths) continue;
    try {
      const { notBefore, notAfter } = describeCertificate((await readIdentity(...paths)).cert);
      const days = (+notAfter - Date.now()) / DAY;
      const end = notAfter.toISOString().slice(0, 10);
      if (days < 0) yield finding("fault", `${title} expired on ${end}; replace ${paths[0]}`);
      else if (+notBefore > Date.now()) yield finding("fault", `${title} is not valid yet; check this machine's clock`);
      else yield finding(days < WARN_DAYS ? "warning" : "ok", `${title} matches its key, and expires on ${end}`);
      if (Deno.statSync(paths[1]).mode! & 0o007) {
        yield finding("warning", `every user may read ${paths[1]}; run chmod 600 on it`);
      }
    } catch (error) {
      const isReported = faults.length > 0 && dirname(resolve(paths[0])) === resolve(stateDir, "keys");
      if (!isReported) yield finding("fault", `${title}: ${messageOf(error)}`);
    }
  }
}

async function keyFaults(stateDir: string, index: FleetIndex | undefined): Promise<string[]> {
  const keys = new Keys(stateDir, { fleet: () => index?.fleet, isShared: belongsToNode(stateDir) });
  const hasServerKey = await keys.store.has("server.key").catch(() => false);
  const server = hasServerKey ? await keys.store.serverKey().then(() => [], (error) => [messageOf(error)]) : [];
  return [...(await keys.faults()).entries().map(([name, fault]) => `${TITLES[name]}: ${fault}`), ...server];
}

function isUnreadable(path: string): boolean {
  try {
    Deno.statSync(path);
    return false;
  } catch (error) {
    return error instanceof Deno.errors.PermissionDenied;
  }
}
