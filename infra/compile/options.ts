import { encodeOptionValue, findOption, Option, OPTION_NAMES } from "../../mod/dhcp/mod.ts";
import { messageOf } from "../../mod/text/printable.ts";
import { suggest } from "../../mod/text/suggest.ts";
import type { Faults, Path } from "../fault.ts";
import type { DhcpOptions } from "../types/mod.ts";

/** The options that Bootloom sets itself, each with a hint if a fleet key controls it. */
const MANAGED: Readonly<Record<number, string | undefined>> = {
  [Option.RequestedAddress]: undefined,
  [Option.LeaseTime]: "use leaseTime",
  [Option.Overload]: undefined,
  [Option.MessageType]: undefined,
  [Option.ServerId]: "use the network's serverAddress",
  [Option.ParameterList]: 'use the quirk "all-options" to send options unasked',
  [Option.ClientId]: undefined,
  [Option.RelayAgent]: undefined,
};

/** Checks that each option exists, may be set by a fleet, and can be encoded. */
export function checkOptions(options: DhcpOptions | undefined, owner: Path, faults: Faults): void {
  const seen = new Set<number>();
  for (const [key, value] of Object.entries(options ?? {})) {
    const path = [...owner, "options", key];
    const option = findOption(key);
    if (!option) {
      faults.error(path, "unknown DHCP option", `${suggest(key, OPTION_NAMES)} A number from 1 to 254 works too`);
    } else if (option.code in MANAGED) {
      faults.error(path, "Bootloom sets this option itself", MANAGED[option.code]);
    } else if (seen.has(option.code)) {
      faults.error(path, `option ${option.code} is given twice`, "keep one");
    } else {
      seen.add(option.code);
      if (JSON.stringify(value).includes("{{")) {
        const hint = option.code === Option.RootPath ? "use rootPath, which is a template" : undefined;
        faults.warn(path, "an option's value is not a template, so its {{ is sent as it is", hint);
      }
      try {
        if (value !== null) encodeOptionValue(option, value);
      } catch (error) {
        faults.error(path, messageOf(error));
      }
    }
  }
}
