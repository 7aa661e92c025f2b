import { resolve } from "node:path";
import { isUrl, rootOf } from "../../../infra/compiled.ts";
import type { Faults, Path } from "../../../infra/fault.ts";
import type { FleetIndex } from "../../../infra/fleet_index.ts";
import { bootFilesOf } from "../../../infra/profile.ts";
import type { Secrets } from "../../../infra/secrets.ts";
import { allPlatforms } from "../../../infra/values.ts";
import { LruMap } from "../../../mod/collections/lru_map.ts";
import { rest } from "../../../mod/collections/turns.ts";
import { loadTextFile } from "../../../mod/files/mod.ts";
import { ImageError } from "../../../mod/iso/mod.ts";
import { isSupportedHash, SUPPORTED_HASHES } from "../../../mod/password/mod.ts";
import { describeCertificate } from "../../../mod/pki/mod.ts";
import { messageOf } from "../../../mod/text/printable.ts";
import { didYouMean } from "../../../mod/text/suggest.ts";
import { Refusal } from "../../decide/refusal.ts";
import { type BootFiles, NotFetched } from "../../media/boot_files.ts";
import { secretsOfFleet } from "../../media/private_paths.ts";
import { isWithin, splitPath } from "../../media/root.ts";
import { inspect } from "../../media/thread.ts";
import { baseName } from "../../render/parts.ts";
import { containerOf } from "../../serve/files/board_files.ts";
import { ownIdentity } from "../../state/keys.ts";

/** By folder, since many missing files may share a large one. */
type Listings = LruMap<string, ReturnType<BootFiles["list"]>>;

/** Checks that every file which the fleet names is on this machine. Returns the profiles whose `iso` is unusable. */
export async function checkFiles(index: FleetIndex, files: BootFiles, faults: Faults): Promise<Set<string>> {
  const { fleet, compiled } = index;
  const lacking = new Set<string>();
  const listings: Listings = new LruMap(16);
  for (const [name, profile] of Object.entries(fleet.profiles ?? {})) {
    await rest();
    for (const { key, file } of bootFilesOf(profile)) {
      try {
        const content = await files.declared(file);
        if (key === "iso" || profile.type === "iso") await inspect("assertIso", content);
        else if (content.size === 0) faults.warn(["profiles", name, key], `boot file ${baseName(file)} is empty`);
      } catch (error) {
        if (key === "iso") lacking.add(name);
        if (error instanceof NotFetched) continue;
        if (error instanceof ImageError) {
          // An `iso` profile's file is served without being parsed, and firmware may accept what we cannot read.
          faults[key === "iso" ? "error" : "warn"](["profiles", name, key], `${baseName(file)}: ${error.message}`);
          continue;
        }
        faults.error(
          ["profiles", name, key],
          `boot file ${messageOf(error)}`,
          typeof file === "string" && !isUrl(file) ? await advice(files, file, listings) : undefined,
        );
      }
    }
  }
  for (const [name, profile] of Object.entries(fleet.profiles ?? {})) {
    if (profile.type !== "file" || !profile.container) continue;
    // A Refusal means that one of its files is missing, which has been reported above.
    await containerOf(index, files, profile.container).catch((error) =>
      error instanceof Refusal || faults.error(["profiles", name, "container"], messageOf(error))
    );
  }
  for (const [role, value] of Object.entries(fleet.loaders ?? {})) {
    for (const file of allPlatforms(value)) {
      await files.loader(file).catch((error) =>
        error instanceof NotFetched || faults.error(["loaders", role], `loader ${messageOf(error)}`)
      );
    }
  }
  const uploads = fleet.tftp?.uploads && resolve(compiled.base, fleet.tftp.uploads.folder);
  const root = rootOf(compiled);
  if (uploads && !isUrl(root) && (isWithin(root, uploads) || isWithin(uploads, root))) {
    faults.error(["tftp", "uploads"], "machines could add to the boot files", "choose a folder apart from root");
  }
  return lacking;
}

/** Checks the secrets, keys and certificates that the fleet names. Gives the readable secrets, by their JSON. */
export async function checkCredentials(
  index: FleetIndex,
  secrets: Secrets,
  faults: Faults,
): Promise<Map<string, string>> {
  const { fleet, compiled: { base } } = index;
  const attempt = (path: Path, check: () => Promise<unknown>): Promise<unknown> =>
    check().catch((error) => faults.error(path, messageOf(error)));
  const values = new Map<string, string>();
  for (const secret of await secretsOfFleet(index)) {
    try {
      values.set(JSON.stringify(secret), await secrets.read(secret, base));
    } catch (error) {
      faults.warn([], messageOf(error), "whatever uses it fails on a node that cannot read it");
    }
  }
  for (const [user, hash] of Object.entries(fleet.logins?.users ?? {})) {
    const text = typeof hash === "string" ? hash : values.get(JSON.stringify(hash));
    if (text === undefined || isSupportedHash(text)) continue;
    faults.error(["logins", "users", user], "this is not a password hash", `give ${SUPPORTED_HASHES}`);
  }
  for (const [key, purpose] of [["signing", "signing"], ["tls", "server"], ["authorize", undefined]] as const) {
    const { cert, key: privateKey } = fleet[key] ?? {};
    if (!cert || !privateKey) continue;
    await attempt([key], async () => {
      const identity = await ownIdentity(index, cert, privateKey);
      for (const warning of purpose ? describeCertificate(identity.cert, purpose).warnings : []) {
        faults.warn([key], warning);
      }
    });
  }
  const ca = fleet.authorize?.ca;
  if (!ca) return values;
  await attempt(
    ["authorize", "ca"],
    async () => describeCertificate((await loadTextFile(resolve(base, ca), 1 << 20)).text),
  );
  return values;
}

async function advice(files: BootFiles, file: string, listings: Listings): Promise<string> {
  const place = `put it in ${rootOf(files.index.compiled)}`;
  try {
    const segments = splitPath(file);
    const folder = segments.slice(0, -1);
    const others = await listings.obtain(folder.join("/"), () => files.list(folder)) ?? [];
    return didYouMean(segments.at(-1)!, others.map(({ name }) => name)) ?? place;
  } catch {
    return place;
  }
}
