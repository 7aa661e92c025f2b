import { ipv4 } from "../../../mod/net/ipv4.ts";
import { parseMac } from "../../../mod/net/mac.ts";
import type { Tftp } from "../../types/mod.ts";
import { ALWAYS, literal, not, test } from "../condition.ts";
import type { Context } from "../context.ts";
import { Draft, isEmpty, type Values, type Writable } from "../draft.ts";
import { networkFor, prefixOf } from "../networks.ts";
import { quoted, type Source, SourceError } from "../source.ts";
import { macPrefixes, readAccess } from "./access.ts";
import { Ini, isOn, numberOf, type Setting } from "./ini.ts";

const ARCH_CLASS = "PXEClient:Arch:";

export function readPybootd(source: Source, context: Context): Draft {
  const ini = new Ini(source, context);
  const draft = new Draft();
  readNetwork(ini, draft, source.file, context);
  for (const { key, value, place } of ini.takeAll("static_dhcp")) {
    const mac = parseMac(key);
    if (!mac) throw new SourceError(place, `${quoted(key)} is not a MAC address`);
    draft.hosts.push({ name: "", macs: [mac], ip: context.addresses(value, place)[0], parents: [], layers: [], place });
  }
  readBootFiles(ini, draft, context);
  const buggy = ini.takeAll("buggy_clients");
  const [on, off] = [true, false].map((state) => buggy.filter((each) => isOn(each) === state).flatMap(macPrefixes));
  draft.layers.push(
    {
      name: "not-buggy",
      when: test("mac", off.filter((mac) => on.some((wide) => mac.startsWith(wide)))),
      values: { quirks: null },
    },
    { name: "buggy-clients", when: test("mac", on), values: { quirks: ["broadcast"] } },
  );
  readAccess(ini, draft, context);
  readFiles(ini, draft, context);
  const notify = ini.take("bootpd", "notify");
  if (notify) {
    draft.extra.notify = notify.value.split(";").map((target) => target.trim()).filter(Boolean).map((udp) => {
      if (!/^[\w.-]+:\d{1,5}$/.test(udp)) {
        throw new SourceError(notify.place, `${quoted(udp)} is not an address and a port`);
      }
      return { udp };
    });
    context.note(
      notify.place,
      "the datagrams will hold Bootloom's events, not pybootd's lines; adapt what receives them",
    );
  }
  for (const { section, key, value, place } of ini.rest()) {
    const why = ["mac", "uuid", "http"].includes(section)
      ? `pybootd does not read it either, as access is not ${section}`
      : ["address", "port"].includes(key)
      ? "where to listen is an option of `bootloom serve`"
      : undefined;
    context.drop(place, `[${section}] ${key} = ${value}`, why);
  }
  return draft;
}

function readNetwork(ini: Ini, draft: Draft, file: string, context: Context): void {
  const [start, count, mask, gateway, dns, domain, leaseTime] = [
    "pool_start",
    "pool_count",
    "netmask",
    "gateway",
    "dns",
    "domain",
    "lease_time",
  ]
    .map((key) => ini.take("bootpd", key));
  const addresses = (setting: Setting): string[] =>
    setting.value.split(/[;,\s]+/).filter(Boolean).flatMap((text) => context.addresses(text, setting.place));
  const [address] = start ? addresses(start) : [];
  if (!start || !address) {
    throw new SourceError(start?.place ?? { file, line: 0 }, "[bootpd] needs an address in pool_start");
  }
  const { place } = start;
  const size = count ? Math.floor(numberOf(count)) : 10;
  const range = { first: ipv4(address), last: Math.min(ipv4(address) + Math.max(size - 1, 0), 0xffffffff), place };
  const [netmask] = mask ? addresses(mask) : [];
  const network = networkFor(draft, context, range, netmask ? prefixOf(netmask, mask!.place) : undefined);
  if (size) network.ranges.push(range);
  if (isOn(ini.take("bootpd", "allow_simple_dhcp"))) network.settings.dynamicBootp = true;
  else network.settings.bootClientsOnly = true;

  const values: Values = {};
  const router = gateway ? addresses(gateway)[0] : context.ownAddress(place, "with no gateway, the router");
  if (router) context.setOption(values, 3, router, place);
  if (dns?.value.toLowerCase() === "auto") {
    context.drop(dns.place, "dns = auto", "name the DNS servers in the network's dns");
  } else if (dns && addresses(dns).length) context.setOption(values, 6, addresses(dns), dns.place);
  if (domain) context.setOption(values, 15, domain.value, domain.place);
  context.setLeaseTime(values, leaseTime ? numberOf(leaseTime) : 86400, leaseTime?.place ?? place);
  draft.layers.push({ when: ALWAYS, values });
}

function readBootFiles(ini: Ini, draft: Draft, context: Context): void {
  const listed = ini.takeAll("bootfile");
  for (const [value, group] of Map.groupBy(listed.filter(({ key }) => key !== "default"), ({ value }) => value)) {
    const file = context.bootFile(value, group[0].place);
    const classes = group.map(({ key }) => `${ARCH_CLASS}${literal(key.padStart(5, "0"))}*`);
    if (file) draft.layers.push({ when: test("vendorClass", classes), values: { file } });
  }
  const fallback = listed.find(({ key }) => key === "default") ?? ini.take("bootpd", "boot_file");
  const file = fallback && context.bootFile(fallback.value, fallback.place);
  // [bootfile]'s default is for clients that name no architecture, not for one that is not listed.
  const when = listed.length ? not(test("vendorClass", [`${ARCH_CLASS}*`])) : ALWAYS;
  if (file) draft.layers.push({ name: "default", when, values: { file } });
}

function readFiles(ini: Ini, draft: Draft, context: Context): void {
  const [tftpRoot, httpRoot] = [ini.take("tftpd", "root"), ini.take("httpd", "root")];
  draft.extra.root = (tftpRoot ?? httpRoot)?.value;
  if (httpRoot && httpRoot.value !== draft.extra.root) {
    context.drop(
      httpRoot.place,
      `[httpd] root = ${httpRoot.value}`,
      "HTTP and TFTP share one root; move these files there",
    );
  }
  if (isOn(ini.take("httpd", "check_ip"))) draft.extra.access = { ...draft.extra.access, leasedOnly: true };
  const tftp: Writable<Tftp> = {};
  for (const { key, value, place } of ini.takeAll("filters")) {
    if (/^\[.*\]$|\{\w+\}|\*|^$/.test(value)) {
      context.drop(
        place,
        `${key} = ${value}`,
        "a rewrite leads to a file, not to generated text or a name from the authorizer",
      );
    } else {
      tftp.rewrite = [...tftp.rewrite ?? [], { from: key, to: value }];
    }
  }
  if (!isEmpty(tftp)) draft.extra.tftp = tftp;
}
