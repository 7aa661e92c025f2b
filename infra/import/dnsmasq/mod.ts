import { Buffer } from "node:buffer";
import { Option } from "../../../mod/dhcp/options.ts";
import { encodeSubOptions } from "../../../mod/dhcp/packet.ts";
import { formatSubnet, inSubnet, ipv4, parseIpv4, parseSubnet } from "../../../mod/net/ipv4.ts";
import { ALWAYS, and, type Condition, literal, NEVER, or, test } from "../condition.ts";
import { type Context, parseHostsFile } from "../context.ts";
import { Draft, type Group, type HostDraft, isEmpty, type Layer, type Values } from "../draft.ts";
import type { Source } from "../source.ts";
import { readHost, readPermits, readRange } from "./addresses.ts";
import { readBoot, readServices } from "./boot.ts";
import { NEXT_SERVER, readOption } from "./options.ts";
import { type Directive, filesIn, readDirectives, splitTags } from "./syntax.ts";
import { TAG_SETTERS, Tags } from "./tags.ts";

interface Tagged extends Layer {
  readonly tags: readonly string[];
}

type Take = (...keys: readonly string[]) => Directive[];

/** Directives that ask for what Bootloom does anyway. */
const AS_BOOTLOOM = [
  "enable-tftp",
  "dhcp-authoritative",
  "dhcp-no-override",
  "no-daemon",
  "keep-in-foreground",
  "bind-interfaces",
  "bind-dynamic",
  "dhcp-ignore-clid",
];
const DNS =
  /^(address|server|local|cname|host-record|(mx|srv)-host|\w+-record|domain-needed|bogus-\w+|expand-hosts|cache-size|no-(resolv|hosts|poll)|resolv-file|addn-hosts|strict-order|log-queries|dns.*|port)$/;

export function readDnsmasq(source: Source, context: Context): Draft {
  const directives = readDirectives(source, context);
  const unread = new Set(directives);
  const take: Take = (...keys) => directives.filter((each) => keys.includes(each.key) && unread.delete(each));
  const draft = new Draft();
  const tags = new Tags(context);
  learnNames(directives, context);

  const ranges = take("dhcp-range").flatMap((each) => readRange(each, draft, tags, context) ?? []);
  const rangeTags = new Set(ranges.flatMap(({ sets }) => sets));
  const hosts = take("dhcp-host").map((each) => readHost(each, draft, tags, context)).filter((each) =>
    each !== undefined
  );
  for (const each of [...take(...TAG_SETTERS), ...take("tag-if")]) tags.read(each);
  const closed = readPermits(ranges, tags, context);

  // In dnsmasq the last line wins, a tagged line overrides an untagged one, and a client's own tags override those of
  // its range.
  const options = readOptions(take("dhcp-option", "dhcp-option-force"), tags, context).reverse();
  const boots = take("dhcp-boot").reverse().map((each) => {
    const boot = readBoot(each, context);
    return { ...boot, when: tags.all(boot.tags, each.place) };
  });
  const rank = (layer: Tagged): number =>
    layer.when === ALWAYS ? 2 : Number(layer.tags.some((tag) => rangeTags.has(tag)));
  const layers: Tagged[] = [
    ...readServices(take("pxe-service", "pxe-prompt"), tags, context).map((layer) => ({ ...layer, tags: [] })),
    ...boots.sort((a, b) => Number(!a.tags.length) - Number(!b.tags.length)),
    ...options.sort((a, b) => rank(a) - rank(b)),
  ];
  const shared = joinAlike(makeTemplates(layers, hosts, tags, draft));
  draft.layers.unshift(
    ...shared.map((layer) => ({ ...layer, name: layer.name ?? layer.tags.join("-").replace(/[!#]/g, "not-") })),
  );

  const when = ({ args, place }: Directive): Condition =>
    tags.all(args.map((arg) => splitTags([arg]).tags[0] ?? arg), place);
  draft.ignored = or([
    closed,
    ...take("dhcp-ignore").map((each) => {
      if (!splitTags(each.args).tags.some((tag) => rangeTags.has(tag))) return when(each);
      return context.drop(each.place, each.text, "it has no effect, as dnsmasq sets a range's tag only later") ?? NEVER;
    }),
  ]);
  for (const each of take("dhcp-broadcast")) draft.layers.push({ when: when(each), values: { quirks: ["broadcast"] } });
  readDefaults(take, draft, options, source.file, context);
  readServer(take, draft, context);
  for (const { key, text, place } of unread) {
    const isPlace = /^((except-|no-dhcp-)?interface|listen-address)$/.test(key);
    const why = DNS.test(key)
      ? "Bootloom is not a DNS server"
      : isPlace
      ? "give `bootloom serve` its --interface"
      : undefined;
    if (!AS_BOOTLOOM.includes(key)) {
      context.drop(place, text, key === "dhcp-leasefile" ? "import the leases with --state" : why);
    }
  }
  return draft;
}

/** The names that this dnsmasq would itself resolve. */
function learnNames(directives: readonly Directive[], context: Context): void {
  for (const { key, args, place } of directives) {
    const path = key === "addn-hosts" && args[0] ? context.locate(args[0], place) : undefined;
    for (const file of path ? filesIn(path, []) : []) {
      for (const [name, addresses] of parseHostsFile(context.read(file).text)) context.names.set(name, addresses);
    }
    const parts = key === "address" ? args[0]?.split("/") ?? [] : key === "host-record" ? args : [];
    const address = parts.find((part) => parseIpv4(part) !== undefined);
    for (const name of parts) if (address && name && name !== address) context.names.set(name.toLowerCase(), [address]);
  }
}

function readOptions(directives: readonly Directive[], tags: Tags, context: Context): Tagged[] {
  const carried = new Map<string, Map<number, Uint8Array>>();
  return directives.flatMap((directive) => {
    const { place } = directive;
    const line = readOption(directive, context);
    if (!line) return [];
    const when = and([
      tags.all(line.tags, place),
      line.vendor ? test("vendorClass", [`*${literal(line.vendor)}*`]) : ALWAYS,
    ]);
    const values: Values = {};
    if (line.carrier !== undefined) {
      const key = `${line.carrier} ${when.id}`;
      if (!carried.has(key) && [...carried.keys()].some((other) => other.startsWith(`${line.carrier} `))) {
        context.note(
          place,
          `a client that matches several sets of tags gets the sub-options of option ${line.carrier} from one set only`,
        );
      }
      carried.set(key, (carried.get(key) ?? new Map()).set(line.code, line.bytes));
      context.setBytes(values, line.carrier, encodeSubOptions([...carried.get(key)!].reverse()), place);
    } else if (line.code === Option.BootFileName) {
      const file = context.bootFile(Buffer.from(line.bytes).toString(), place);
      return file === undefined ? [] : [{ tags: line.tags, when, values: { file } }];
    } else if (line.code === NEXT_SERVER) {
      const server = line.bytes.length ? context.nextServer(line.bytes.subarray(0, 4).join("."), place) : "";
      return server === undefined ? [] : [{ tags: line.tags, when, values: { server } }];
    } else if (line.bytes.length) {
      context.setBytes(values, line.code, line.bytes, place, line.type);
    } else {
      context.setOption(values, line.code, null, place);
    }
    if (directive.key === "dhcp-option-force" && !isEmpty(values)) {
      values.quirks = ["all-options"];
      context.note(place, "to force this option, these clients are sent every option, asked for or not");
    }
    return [{ tags: line.tags, when, values }];
  });
}

/** A tag that only `dhcp-host` lines set becomes a template. Returns the layers that are left. */
function makeTemplates(
  layers: readonly Tagged[],
  hosts: readonly [HostDraft, string[]][],
  tags: Tags,
  draft: Draft,
): Tagged[] {
  const uses = Map.groupBy(hosts.flatMap(([, sets]) => sets), (tag) => tag);
  const groups = new Map<string, Group>();
  // A template overrides every rule, so a value goes into one only if no higher-priority layer could override it.
  const owners = new Map<string, string | undefined>();
  const several = new Set(hosts.flatMap(([, sets]) => sets.length > 1 ? sets : []));
  const rest = layers.filter((layer) => {
    const [tag] = layer.tags;
    const keys = Object.keys(layer.values);
    const isContested = keys.some((key) => owners.has(key) && (owners.get(key) === undefined || several.has(tag)));
    const fits = layer.tags.length === 1 && layer.when.op === "test" &&
      tags.isSetBy(tag, uses.get(tag)?.length ?? -1) && !isContested;
    for (const key of keys) if (!fits || !owners.has(key)) owners.set(key, fits ? tag : undefined);
    if (!fits) return true;
    if (!groups.has(tag)) groups.set(tag, { name: tag, parents: [], layers: [] });
    groups.get(tag)!.layers.push({ when: ALWAYS, values: layer.values });
  });
  for (const [host, sets] of hosts) {
    draft.hosts.push({
      ...host,
      parents: sets.flatMap((tag) => groups.get(tag) ?? []),
    });
  }
  return rest;
}

/** Merges adjacent layers that have the same condition. */
function joinAlike(layers: readonly Tagged[]): Tagged[] {
  const joined: Tagged[] = [];
  for (const layer of layers) {
    const last = joined.at(-1);
    if (last?.when.id !== layer.when.id || last.values.menu) joined.push(layer);
    else joined[joined.length - 1] = { ...last, values: { ...layer.values, ...last.values } };
  }
  return joined;
}

/** Unless told otherwise, dnsmasq names itself as the router and the DNS server. */
function readDefaults(take: Take, draft: Draft, options: readonly Tagged[], file: string, context: Context): void {
  const servesDns =
    take("port").filter(({ args, text, place }) =>
      args[0] === "0" || context.drop(place, text, "Bootloom is not a DNS server")
    ).length === 0;
  const domains = take("domain").reverse();
  const unused = new Set(domains.filter(({ args }) => args.length > 1));
  for (const { name, subnet, settings, ranges } of draft.networks) {
    if (settings.mode === "proxy") continue;
    const here = test("network", [name]);
    const place = ranges[0]?.place ?? { file, line: 0 };
    const values: Values = {};
    const covers = ({ args }: Directive): boolean => {
      const start = parseSubnet(args[1] ?? "")?.base ?? parseIpv4(args[1] ?? "");
      return start !== undefined && inSubnet(subnet, start);
    };
    const domain = domains.find(covers) ?? domains.find(({ args }) => args.length === 1);
    if (domain && domain.args.length > 1) {
      unused.delete(domain);
      if ((parseSubnet(domain.args[1])?.prefix ?? 32) > subnet.prefix) {
        context.note(
          domain.place,
          `a network has one domain, so this one now holds for all of ${formatSubnet(subnet)}`,
        );
      }
    }
    if (domain && domain.args[0] !== "#") context.setOption(values, 15, domain.args[0], domain.place);
    for (
      const [key, code, role] of [["option routers", 3, "router"], [
        "option domain-name-servers",
        6,
        "DNS server",
      ]] as const
    ) {
      if (
        code === 6 && !servesDns ||
        options.some((each) => key in each.values && [ALWAYS.id, here.id].includes(each.when.id))
      ) continue;
      const address = context.ownAddress(place, `with no option ${code}, the ${role}`);
      if (!address) continue;
      if (code === 6) {
        context.note(place, `clients use ${address} for DNS, which Bootloom does not serve; keep a DNS server there`);
      }
      if (code === 6 || inSubnet(subnet, ipv4(address))) context.setOption(values, code, address, place);
      else context.note(place, "the router is the relay, or the old server's address here; set the network's router");
    }
    draft.layers.push({ when: here, values });
  }
  for (const { place, text } of unused) context.drop(place, text, "it is the domain of no network that has a range");
}

function readServer(take: Take, draft: Draft, context: Context): void {
  for (const { args: [root], text, place } of take("tftp-root")) {
    if (root) draft.extra.root ??= root;
    if (draft.extra.root !== root) context.drop(place, text, "a fleet has one root");
  }
  if (take("tftp-single-port").length) draft.extra.tftp = { singlePort: true };
  if (take("tftp-no-blocksize").length) draft.extra.tftp = { ...draft.extra.tftp, maxBlockSize: 512 };
  const [noPing, bootp] = [take("no-ping"), take("bootp-dynamic")];
  for (const { args, place } of bootp) {
    if (args.length) context.drop(place, args.join(","), "every BOOTP client can take a pool address");
  }
  for (const { settings } of draft.networks.filter(({ settings }) => settings.mode !== "proxy")) {
    if (noPing.length) settings.probe = false;
    if (bootp.length) settings.dynamicBootp = true;
  }
}
