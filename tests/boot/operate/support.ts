import { Admin } from "../../../boot/api/admin.ts";
import { readContact } from "../../../boot/api/contact.ts";
import { remoteControl } from "../../../boot/api/remote.ts";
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

/**
 * `testSite`, with an admin port on loopback. `site.local` and `site.remote` are the two kinds of `Control`, and
 * `site.transfers` is what the service is taken to be sending.
 */
export async function adminSite(fleet, options = {}) {
  const site = await testSite(fleet, options);
  site.transfers = [];
  const service = { transfers: () => site.transfers, addresses: [SERVER], options: { interfaces: ["lab0"] } };
  const node = { core: site.core, service, fleetFile: options.fleetFile };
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
