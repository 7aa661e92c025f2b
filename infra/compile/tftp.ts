import { isMulticast, parseSubnet } from "../../mod/net/ipv4.ts";
import { isUrl } from "../compiled.ts";
import type { Faults } from "../fault.ts";
import type { Fleet } from "../types/mod.ts";

/** Checks that TFTP's settings can work, alone and together. */
export function checkTftp({ tftp = {}, root = "" }: Fleet, faults: Faults): void {
  const { multicast, singlePort, listing, rewrite } = tftp;
  if (multicast && !isMulticast(parseSubnet(multicast.groups)!)) {
    faults.error(
      ["tftp", "multicast", "groups"],
      `${multicast.groups} is not a multicast range`,
      'use one such as "239.255.0.0/24"',
    );
  }
  if (multicast && singlePort) {
    faults.warn(["tftp", "multicast"], "with singlePort, every file goes by unicast", "keep one of the two");
  }
  if (listing && isUrl(root)) faults.warn(["tftp", "listing"], "a root that is a URL cannot be listed");
  rewrite?.forEach(({ from, to }, place) => {
    const path = ["tftp", "rewrite", place, "to"];
    if (to.split(/[/\\]/).includes("..")) faults.warn(path, 'no path with ".." is served', "name a file under root");
    if (to.split("*").length > from.split("*").length) {
      faults.warn(path, "it has more * than from has, and the extra ones are replaced by nothing", "remove them");
    }
  });
}
