import { Admin } from "../../../boot/api/admin.ts";
import { readContact } from "../../../boot/api/contact.ts";
import { remoteControl } from "../../../boot/api/remote.ts";
import { FleetFile, RELOAD_TIMES } from "../../../boot/operate/fleet_file.ts";
import { LocalControl } from "../../../boot/operate/local.ts";
import { SERVER, testSite } from "../support.ts";

export const OWNER = { actor: "operator", role: "admin", isLocal: true };
export const LOOSE = { sanitizeOps: false, sanitizeResources: false };

export const INSTALLER = {
  type: "linux",
  kernel: "linux",
  initrd: "initrd",
  preseed: { disk: "/dev/vda", users: [{ name: "ops", passwordHash: "$6$salt$written.out.in.the.fleet" }] },
};

/** Sets `site.file` to a `FleetFile` with short waits. */
export function followFile(site, path, { watch = false, ...times } = {}) {
  const file = new FleetFile(site.core, path, { watch, times: { ...RELOAD_TIMES, pollMs: 2, settleMs: 0, ...times } });
  return site.file = Object.assign(file, { [Symbol.asyncDispose]: () => file.close() });
}

/** Saves a fleet file and loads it once, as a "SIGHUP" or a "start" would. Gives the file's status. */
export async function loadFile(site, fleet, cause = "SIGHUP") {
  await using file = followFile(site, site.dir.write("fleet.json", JSON.stringify(fleet, null, 1)));
  await (cause === "start" ? file.start() : file.reload());
  return file.status;
}

/**
 * `testSite`, with an admin port on loopback. `site.local` and `site.remote` are the two kinds of `Control`, and
 * `site.transfers` is what the service is taken to be sending.
 */
export async function adminSite(fleet, options = {}) {
  const site = await testSite(fleet, options);
  site.transfers = [];
  const service = { transfers: () => site.transfers, addresses: [SERVER], options: { interfaces: ["lab0"] } };
  const node = { core: site.core, service, fleetFile: options.fleetFile, fileStatus: () => site.file?.status };
  const admin = new Admin(site.core);
  await admin.listen(node, { address: { host: "127.0.0.1", port: 0 } });
  const { url, token } = readContact(site.core.database.dir);
  const dispose = site[Symbol.asyncDispose];
  return Object.assign(site, {
    url,
    runToken: token,
    local: new LocalControl(node, OWNER),
    remote: remoteControl({ url, token, user: OWNER.actor }),
    async withToken(role) {
      const { token } = await site.local.createToken({ name: role, role });
      return Object.assign(remoteControl({ url, token }), { token });
    },
    async [Symbol.asyncDispose]() {
      await admin.close();
      await dispose();
    },
  });
}
