import { Buffer } from "node:buffer";
import type { Quirk } from "../../../infra/types/mod.ts";
import { Option } from "../../../mod/dhcp/mod.ts";
import { ipv4, ipv4Bytes } from "../../../mod/net/ipv4.ts";
import type { Boot } from "../../decide/decide.ts";
import { oneLine } from "../../render/escapes.ts";
import { Scope } from "../../render/scope.ts";
import type { Visit } from "../../render/visit.ts";

/** Sent even if not requested. PXELINUX reads them from the reply that its ROM got, and the ROM does not ask for them. */
const UNASKED = new Set<number>([
  Option.SubnetMask,
  Option.Routers,
  Option.Dns,
  Option.VendorClass,
  208,
  209,
  210,
  211,
]);

/** Undefined, and not a promise, for the many machines that have none. */
export function renderRootPath(visit: Visit, boot: Boot | undefined): Promise<string> | undefined {
  const { rootPath } = visit.subject.settings;
  if (!rootPath) return undefined;
  return new Scope(visit.withoutSecrets(), boot).render(rootPath, (value) => oneLine(value, "a root path"));
}

/** Every option that the fleet gives a machine, whether or not it asks. */
export function declaredOptions(visit: Visit, rootPath: string | undefined): Map<number, Uint8Array> {
  const { index, subject: { network, host, name, layers, settings } } = visit;
  const options = new Map<number, Uint8Array>();
  if (network?.subnet) {
    options.set(Option.SubnetMask, ipv4Bytes(network.subnet.mask));
    if (network.subnet.prefix < 31) options.set(Option.Broadcast, ipv4Bytes(network.subnet.broadcast));
  }
  if (host && host.hostname === undefined) options.set(Option.HostName, Buffer.from(name));
  for (const { settings: layer } of layers) {
    for (const [code, value] of layer.options ? index.encodedOptions(layer.options) : []) {
      if (value) options.set(code, value);
      else options.delete(code);
    }
  }
  if (settings.hostname) options.set(Option.HostName, Buffer.from(settings.hostname));
  if (settings.swapServer) options.set(Option.SwapServer, ipv4Bytes(ipv4(settings.swapServer)));
  if (rootPath) options.set(Option.RootPath, Buffer.from(rootPath));
  return options;
}

/** Adds the declared options that the client is to get, in the order in which it asked for them. */
export function addWanted(
  reply: Map<number, Uint8Array>,
  declared: ReadonlyMap<number, Uint8Array>,
  asked: Uint8Array | undefined,
  quirks: readonly Quirk[],
): void {
  const add = (code: number): void => {
    const value = declared.get(code);
    if (value) reply.set(code, value);
  };
  // RFC 2132 puts the mask before the router.
  add(Option.SubnetMask);
  asked?.forEach(add);
  const wantsAll = !asked || quirks.includes("all-options");
  for (const code of declared.keys()) if (wantsAll || UNASKED.has(code)) add(code);
}
