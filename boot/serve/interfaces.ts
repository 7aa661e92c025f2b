import { listInterfaces, type NetworkInterface } from "../../mod/socket/mod.ts";
import { suggest } from "../../mod/text/suggest.ts";
import { ListenError, routable } from "./link.ts";

/** Refuses to go on unless one of the named interfaces is there. If none is, the cause is most likely a typo. */
export function assertInterfaces(names: readonly string[]): void {
  const present = listInterfaces();
  if (present.some(({ name }) => names.includes(name))) return;
  if (names.length > 0) throw new ListenError(noSuchInterface(names[0], present));
  const lines = present.map(({ name, up, ipv4, ipv6 }) =>
    `  ${name.padEnd(16)}${
      [...ipv4, ...ipv6].map(({ address, prefix }) => `${address}/${prefix}`).join(" ") || "no address"
    }${up ? "" : " (down)"}`
  );
  throw new ListenError(
    ["Bootloom answers only where it is told to. Name one or more of these with --interface:", ...lines].join("\n"),
  );
}

/** Why a named interface cannot be served, if it cannot. */
export function interfaceProblem(name: string, present: NetworkInterface[], wasSeen: boolean): string | undefined {
  const found = present.find((link) => link.name === name);
  if (!found && !wasSeen) return `${noSuchInterface(name, present)} (it is served as soon as it appears)`;
  const state = !found ? "has gone" : !found.up ? "is down" : routable(found).length === 0 && "has no address";
  return state ? `interface ${name} ${state}; it is served as soon as it can be` : undefined;
}

function noSuchInterface(name: string, present: NetworkInterface[]): string {
  return `there is no interface named ${JSON.stringify(name)}; ${suggest(name, present.map((link) => link.name))}`;
}
