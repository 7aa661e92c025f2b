import { realpathSync } from "node:fs";
import { formatSubnet, inSubnet, ipv4, subnetOf } from "../../../mod/net/ipv4.ts";
import { parseMac } from "../../../mod/net/mac.ts";
import { ALWAYS, and, type Condition, KNOWN, NEVER, not, or, test } from "../condition.ts";
import type { Context } from "../context.ts";
import { Draft, type Group, type HostDraft, type NetworkDraft } from "../draft.ts";
import { addNetwork, findNetwork, prefixOf } from "../networks.ts";
import { LIMITS, quoted, type Source, SourceError } from "../source.ts";
import { Classes } from "./classes.ts";
import { Definitions } from "./options.ts";
import { type Admission, DEFAULTS, inherit, type Inherited, Parameters, type ScopeLayer } from "./parameters.ts";
import { argumentOf, parseStatements, plainly, type Statement, stringOf, textOf } from "./syntax.ts";

interface Scope {
  readonly inherited: Inherited;
  /** The layers of this scope and of the enclosing ones, except the top level. */
  readonly layers: readonly ScopeLayer[];
  /** Set directly inside a group, for its hosts. */
  readonly group?: Group;
  readonly network?: NetworkDraft;
  readonly link?: string;
}

const BLOCKS = /^(subnet|shared-network|group|host|class|subclass|pool)$/;

export function readDhcpd(source: Source, context: Context): Draft {
  return new Reader(context).read(source);
}

class Reader {
  #draft = new Draft();
  #definitions = new Definitions();
  #parameters: Parameters;
  #classes: Classes;
  #subnetLayers: ScopeLayer[] = [];
  /** Pools and ranges are read last, once every class and subnet is known. */
  #pools: { statement: Statement; scope: Scope }[] = [];
  /** The MACs of hosts that say `allow booting` for themselves. */
  #allowed: string[] = [];
  /** The MACs of hosts that allow or deny it under a condition, by that condition. */
  #conditional = new Map<string, { admits: boolean; when: Condition; macs: string[] }>();
  #groups = 0;

  constructor(readonly context: Context) {
    this.#parameters = new Parameters(this.#definitions, context);
    this.#classes = new Classes(this.#definitions, this.#parameters, context);
  }

  read(source: Source): Draft {
    const statements = this.#expand(parseStatements(source), [source.file], 0);
    const inherited = inherit(statements, DEFAULTS);
    const top = this.#parameters.read(statements.filter((each) => !isDeclaration(each)), inherited);
    this.#declare(statements, { inherited, layers: [] });
    const { layers: poolLayers, closed } = this.#readPools();
    const layers = [...this.#classes.layers(), ...poolLayers, ...this.#subnetLayers, ...top];
    const draft = this.#draft;
    for (const layer of layers) draft.layers.push(layer);
    const hostsThat = (admit: boolean): Condition[] =>
      [...this.#conditional.values()].filter(({ admits }) => admits === admit)
        .map(({ when, macs }) => and([test("mac", macs), when]));
    draft.ignored = or([
      and([refused(layers, "booting"), not(or([test("mac", this.#allowed), ...hostsThat(true)]))]),
      ...hostsThat(false),
      and([refused(layers, "unknown-clients"), not(KNOWN)]),
      closed,
    ]);
    return draft;
  }

  /** Puts included files in place, and takes out the definitions of options. */
  #expand(statements: readonly Statement[], files: readonly string[], depth: number): Statement[] {
    return statements.map(plainly).flatMap((statement) => {
      const { tokens, block, place } = statement;
      if (depth > LIMITS.nesting) {
        throw new SourceError(place, `blocks and includes are nested more than ${LIMITS.nesting} deep`);
      }
      if (block) return [{ ...statement, block: this.#expand(block, files, depth + 1) }];
      if (tokens[0].word === "option" && this.#definitions.define(statement)) return [];
      if (tokens[0].word !== "include") return [statement];
      const path = this.context.locate(stringOf(argumentOf(statement)), place);
      if (!path) return [];
      if (files.includes(realpathSync(path))) throw new SourceError(place, `${quoted(path)} includes itself`);
      return this.#expand(parseStatements(this.context.read(path)), [...files, realpathSync(path)], depth + 1);
    });
  }

  #declare(statements: readonly Statement[], scope: Scope): void {
    for (const statement of statements.filter(isDeclaration)) {
      const { tokens, block, place } = statement;
      const kind = tokens[0].word;
      if (kind === "range" || kind === "pool" && block) this.#pools.push({ statement, scope });
      else if (kind === "subclass" || kind === "class" && block) {
        this.#classes.add(statement, scope.inherited, scope.group ? scope.layers : []);
      } else if (!block) throw new SourceError(place, `expected "{" after ${quoted(textOf(tokens))}`);
      else if (kind === "host") this.#addHost(statement, scope);
      else this.#enter(statement, scope);
    }
  }

  #enter(statement: Statement, outer: Scope): void {
    const { tokens, block = [] } = statement;
    const kind = tokens[0].word;
    const inherited = inherit(block, outer.inherited);
    const own = this.#parameters.read(block.filter((each) => !isDeclaration(each)), inherited);
    let scope: Scope = { ...outer, inherited, layers: [...own, ...outer.layers], group: undefined };
    if (kind === "group") {
      const name = tokens[1] ? stringOf(tokens[1]) : `group-${++this.#groups}`;
      scope = { ...scope, group: { name, parents: outer.group ? [outer.group] : [], layers: own } };
    } else if (kind === "shared-network") {
      scope = { ...scope, link: stringOf(argumentOf(statement)) };
    } else {
      const network = this.#addSubnet(statement);
      if (scope.link) network.settings.link = scope.link;
      if (!inherited.probes) network.settings.probe = false;
      const here = test("network", [network.name]);
      for (const layer of scope.layers) this.#subnetLayers.push({ ...layer, when: and([here, layer.when]) });
      scope = { ...scope, network };
    }
    this.#declare(block, scope);
  }

  #addSubnet({ tokens, place }: Statement): NetworkDraft {
    const [base, mask] =
      tokens.length === 4 && tokens[2].word === "netmask" && [1, 3].every((at) => /^[\d.]+$/.test(tokens[at].word))
        ? [1, 3].map((at) => this.context.addresses(tokens[at].text, place)[0])
        : [];
    if (!base || !mask) throw new SourceError(place, 'expected "subnet ADDRESS netmask MASK {"');
    const subnet = subnetOf(ipv4(base), prefixOf(mask, place));
    if (subnet.base !== ipv4(base)) {
      throw new SourceError(place, `${base} has host bits set; the subnet is ${formatSubnet(subnet)}`);
    }
    const other = this.#draft.networks.find((each) =>
      inSubnet(each.subnet, subnet.base) || inSubnet(subnet, each.subnet.base)
    );
    if (other) throw new SourceError(place, `${formatSubnet(subnet)} overlaps ${formatSubnet(other.subnet)}`);
    return addNetwork(this.#draft, subnet);
  }

  #addHost(statement: Statement, scope: Scope): void {
    const { context } = this;
    const { block = [], place } = statement;
    const name = stringOf(argumentOf(statement));
    const host: HostDraft = { name, macs: [], parents: scope.group ? [scope.group] : [], layers: [], place };
    const inherited = inherit(block, scope.inherited);
    if (inherited.sendsNames) host.hostname = name;
    const rest = block.filter(({ tokens, place }) => {
      const [verb, second] = tokens.map(({ word }) => word);
      if (verb === "hardware" && second === "ethernet") {
        const mac = parseMac(tokens.slice(2).map(({ text }) => text).join(" "));
        if (!mac) throw new SourceError(place, `${quoted(textOf(tokens.slice(2)))} is not a MAC address`);
        host.macs.push(mac);
      } else if (verb === "fixed-address") {
        const list = tokens.slice(1).filter(({ word }) => word !== ",").flatMap(({ text }) =>
          context.addresses(text, place)
        );
        host.ip = list[0];
        if (list.length > 1) context.drop(place, list.slice(1).join(", "), "a host has one address");
      } else if (verb === "option" && second === "host-name" && tokens.length === 3) {
        host.hostname = stringOf(tokens[2]).slice(0, 253) || undefined;
      } else if (verb === "ping-check") {
        context.drop(place, textOf(tokens), "address probing is set for a whole network, not for one host");
      } else {
        return true;
      }
      return false;
    });
    const own = this.#parameters.read(rest, inherited);
    this.#admit(host.macs, [...own, ...scope.group ? scope.layers : []]);
    for (const layer of own) host.layers.push(layer);
    this.#draft.hosts.push(host);
  }

  /** Records whether a host's own block and its groups allow or deny `booting`. */
  #admit(macs: readonly string[], layers: readonly ScopeLayer[]): void {
    const allows = layers.filter(({ admission }) => admission?.gate === "booting" && admission.admits);
    const [allowed, denied] = [or(allows.map(({ when }) => when)), refused(layers, "booting")];
    if (denied === ALWAYS) return void ((this.#draft.extra.access ??= { deny: [] }).deny as string[]).push(...macs);
    if (allowed === ALWAYS) this.#allowed.push(...macs);
    for (const [admits, when] of [[true, allowed], [false, denied]] as const) {
      if (when === ALWAYS || when === NEVER) continue;
      const key = `${admits} ${when.id}`;
      if (!this.#conditional.has(key)) this.#conditional.set(key, { admits, when, macs: [] });
      this.#conditional.get(key)!.macs.push(...macs);
    }
  }

  /** `closed` matches the unknown clients that no pool of their network allows. */
  #readPools(): { layers: ScopeLayer[]; closed: Condition } {
    const layers: ScopeLayer[] = [];
    const permits = new Map<string, Condition[]>();
    for (const { statement, scope } of this.#pools) {
      const body = statement.block ?? [statement];
      const permit = this.#classes.permit(body.filter(isPermit));
      const networks = body.filter(({ tokens }) => tokens[0].word === "range").map((range) => this.#addRange(range));
      const names = networks.flatMap((network) => network?.name ?? []);
      for (const name of names) permits.set(name, [...permits.get(name) ?? [], permit]);
      const rest = body.filter((each) => each.tokens[0].word !== "range" && !isPermit(each));
      const own = this.#parameters.read(rest, inherit(rest, scope.inherited));
      // Most declared hosts have a fixed address, and so never enter a pool.
      const who = and([permit, not(KNOWN)]) === NEVER ? permit : and([permit, not(KNOWN)]);
      for (const layer of own) layers.push({ ...layer, when: and([test("network", names), who, layer.when]) });
      if (permit !== ALWAYS && this.#sharesNetwork(statement, scope)) {
        this.context.note(
          statement.place,
          "a network's ranges form one pool, so this range is no longer kept for these clients",
        );
      }
    }
    const closed = [...permits].map(([name, list]) => and([test("network", [name]), not(KNOWN), not(or(list))]));
    return { layers, closed: or(closed) };
  }

  #sharesNetwork(statement: Statement, { network, link }: Scope): boolean {
    return this.#pools.some((other) =>
      other.statement !== statement && (other.scope.network === network || link && other.scope.link === link)
    );
  }

  #addRange({ tokens, place }: Statement): NetworkDraft | undefined {
    const forBootp = tokens[1]?.word === "dynamic-bootp";
    const ends = tokens.slice(forBootp ? 2 : 1).map(({ text }) => this.context.addresses(text, place)[0]);
    if (ends.length < 1 || ends.length > 2) throw new SourceError(place, 'expected "range FIRST LAST;"');
    if (ends.includes(undefined!)) return undefined;
    const [first, last = first] = ends.map(ipv4).sort((a, b) => a - b);
    const network = findNetwork(this.#draft, first);
    if (!network) throw new SourceError(place, `the range from ${ends[0]} is in no declared subnet`);
    network.ranges.push({ first, last, place });
    if (forBootp) network.settings.dynamicBootp = true;
    return network;
  }
}

function refused(layers: readonly ScopeLayer[], gate: Admission["gate"]): Condition {
  return layers.filter(({ admission }) => admission?.gate === gate)
    .reduceRight((sum, { when, admission }) => admission!.admits ? and([sum, not(when)]) : or([sum, when]), NEVER);
}

function isDeclaration({ tokens }: Statement): boolean {
  return BLOCKS.test(tokens[0].word) || tokens[0].word === "range";
}

function isPermit({ tokens }: Statement): boolean {
  return tokens[0].word === "allow" || tokens[0].word === "deny";
}
