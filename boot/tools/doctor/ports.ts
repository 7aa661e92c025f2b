import { type NetworkInterface, openUdp } from "../../../mod/socket/mod.ts";
import { messageOf } from "../../../mod/text/printable.ts";
import { routable } from "../../serve/link.ts";
import { about, type Finding } from "./finding.ts";
import { holdersOf, isStateTaken } from "./holders.ts";

const TRANSPORTS = { dhcp: "udp", pxe: "udp", tftp: "udp", http: "tcp", https: "tcp" } as const;

type Protocol = keyof typeof TRANSPORTS;

/** A protocol that is turned off has no port. */
export type ServicePorts = { readonly [name in Protocol]?: number };

/** Opens each port for a moment, as the service would. */
export function* checkPorts(link: NetworkInterface, ports: ServicePorts, stateDir: string): Generator<Finding> {
  const finding = about("port");
  for (const [name, port] of Object.entries(ports) as [Protocol, number][]) {
    const transport = TRANSPORTS[name];
    const what = `${name.toUpperCase()}, ${transport.toUpperCase()} port ${port} on ${link.name},`;
    try {
      if (transport === "udp") openUdp({ interface: link.name, port }, () => {}, () => {}).close();
      else if (routable(link).length === 0) continue;
      else for (const hostname of routable(link)) Deno.listen({ hostname, port }).close();
      yield finding("ok", `${what} is free`);
    } catch (error) {
      const isDenied = error instanceof Deno.errors.PermissionDenied;
      if (!isDenied && !(error instanceof Deno.errors.AddrInUse)) {
        yield finding("fault", `${what} cannot be opened: ${messageOf(error)}`);
        continue;
      }
      const holders = holdersOf(transport, port, stateDir);
      const names = holders.map(({ program, pid }) => `${program} (process ${pid})`).join(", ");
      if (holders.some(({ isOurs }) => isOurs)) {
        yield finding("ok", `${what} is held by the Bootloom that owns ${stateDir}`);
      } else if (holders.length === 0 && isStateTaken(stateDir)) {
        yield finding("ok", `${what} is in use, presumably by the Bootloom that owns ${stateDir}`);
      } else if (isDenied) {
        yield finding("fault", `${what} needs root or CAP_NET_BIND_SERVICE; or use --${name}-port`);
      } else {
        const holder = names || "another program (ss -tulnp shows which)";
        yield finding("fault", `${what} is held by ${holder}; stop it, or use --${name}-port or --no-${name}`);
      }
    }
  }
}
