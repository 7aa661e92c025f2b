import { parseMac } from "../../../mod/net/mac.ts";
import { ALWAYS } from "../condition.ts";
import type { Context } from "../context.ts";
import { Draft } from "../draft.ts";
import { quoted, type Source, SourceError } from "../source.ts";

/** Reads the form that macOS and 4.3BSD use: a folder and a default file, `%%`, then a host on each line. */
export function readColumns({ file, text }: Source, context: Context): Draft {
  const draft = new Draft();
  const preamble: string[] = [];
  let inHosts = false;
  for (const [index, raw] of text.split("\n").entries()) {
    const place = { file, line: index + 1 };
    const line = raw.replace(/(^|\s)#.*/s, "").trim();
    if (!line) continue;
    if (line.startsWith("%%")) {
      inHosts = true;
    } else if (!inHosts) {
      if (preamble.push(line) > 2) context.drop(place, line, "only a folder and a default file come before %%");
    } else {
      const [name, type, hardware = "", address, own = preamble[1], ...rest] = line.split(/\s+/);
      if (!address) throw new SourceError(place, "expected a name, a hardware type, a MAC address and an IP address");
      if (Number(type) !== 1) {
        context.drop(place, name, `its hardware type is ${type}, and Bootloom serves Ethernet`);
        continue;
      }
      const mac = parseMac(hardware);
      if (!mac) throw new SourceError(place, `${quoted(hardware)} is not a MAC address`);
      if (rest.length) context.drop(place, rest.join(" "), "a host has at most five columns");
      const path = own && preamble[0] && !own.startsWith("/") ? `${preamble[0].replace(/\/$/, "")}/${own}` : own;
      const bootFile = path && context.bootFile(path, place);
      const layers = bootFile ? [{ when: ALWAYS, values: { file: bootFile } }] : [];
      const [ip] = context.addresses(address, place);
      draft.hosts.push({ name, hostname: name, macs: [mac], ip, parents: [], layers, place });
    }
  }
  return draft;
}
