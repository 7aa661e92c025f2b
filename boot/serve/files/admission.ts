// Works out which machine a request is for, and whether it may be served. Nothing here changes a record.
import type { FleetIndex } from "../../../infra/fleet_index.ts";
import type { State } from "../../../infra/store/mod.ts";
import { listOf, own } from "../../../infra/values.ts";
import { parseIpv4 } from "../../../mod/net/ipv4.ts";
import { parseMac } from "../../../mod/net/mac.ts";
import { isPlaceholderUuid, parseUuid } from "../../../mod/net/uuid.ts";
import { archCodeOf, type Client, machineId } from "../../decide/client.ts";
import { Refusal } from "../../decide/refusal.ts";
import { identify, quirksOf, type Subject } from "../../decide/subject.ts";
import type { Pass, Ticket } from "../../decide/ticket.ts";
import type { Tools } from "../../render/tools.ts";
import { newPass, type Ports, Visit } from "../../render/visit.ts";
import type { Judge } from "../../state/judge.ts";
import { clientAt, recall, type RecallNeeds } from "../../state/recall.ts";
import type { FileRequest } from "./request.ts";

/** iPXE's names for architectures, and ours. */
const IPXE_ARCHES = {
  x86_64: "x86_64",
  i386: "i386",
  arm64: "arm64",
  arm32: "arm",
  riscv64: "riscv64",
  loong64: "loong64",
} as const;

export interface AdmissionNeeds extends RecallNeeds {
  readonly state: Pick<State, "problem">;
  readonly judge: Pick<Judge, "verdict">;
  /** Only whether there is one matters here. The judge asks it. */
  readonly authorizer: { readonly current: object | undefined };
  readonly tools: Tools;
  readonly ports: Ports;
}

/** A request that has passed admission, with the machine that it is for. */
export interface Admitted {
  readonly request: FileRequest;
  readonly visit: Visit;
}

/** A request that has passed admission. It has no `visit` when no machine is known at its address. */
export interface AdmittedByAddress {
  readonly request: FileRequest;
  readonly visit?: Visit;
}

/** Applies the access lists and the authorizer. Each `by` method throws a `Refusal` unless the request is allowed. */
export class Admission {
  constructor(readonly needs: AdmissionNeeds) {}

  /** For a path that names no machine: judges the machine at the request's address, or else `fallback`. */
  async byAddress(request: FileRequest, fallback?: Client): Promise<AdmittedByAddress> {
    const client = clientAt(this.needs, request.address) ?? fallback;
    const visit = client && this.visitFor(request, client);
    await this.#assertAllowed(request, visit);
    return { request, visit };
  }

  /** For a path that holds a MAC. iPXE may add `?uuid=${uuid}&arch=${buildarch}&platform=${platform}`. */
  byMac(request: FileRequest, text: string): Promise<Admitted> {
    const mac = parseMac(text);
    if (!mac) return Promise.reject(new Refusal(400, `${JSON.stringify(text)} is not a MAC address`));
    const { query } = request;
    const uuid = parseUuid(query?.get("uuid") ?? "");
    const known = recall(this.needs, { mac, uuid: uuid && !isPlaceholderUuid(uuid) ? uuid : undefined });
    const arch = own(IPXE_ARCHES, query?.get("arch") ?? "");
    const archCode = query?.get("platform") === "pcbios" ? 0 : arch ? archCodeOf(arch, "uefi") : known.archCode;
    return this.byName(request, this.visitFor(request, { ...known, kind: "ipxe", archCode }));
  }

  /**
   * For a path that names the machine of `visit`. The sender is judged as well, so that a denied machine cannot get in
   * by naming an allowed one.
   */
  async byName(request: FileRequest, visit: Visit): Promise<Admitted> {
    await this.#assertAllowed(request, visit);
    const { trusted } = visit.parts.pass;
    if (!trusted || visit.index.fleet.access) {
      const sender = clientAt(this.needs, request.address);
      if (!trusted || sender && sender.mac !== visit.client.mac) {
        await this.#assertAllowed(request, sender && this.visitFor({ ...request, who: {} }, sender));
      }
    }
    return { request, visit };
  }

  /** For a path that holds a ticket, whose signature has been checked. `index` is the revision that it names. */
  async byTicket(request: FileRequest, ticket: Ticket, index: FleetIndex): Promise<Admitted> {
    const subject = identify(index, ticket.client, index.networks[ticket.network ?? -1], ticket.rules);
    const { expires, nonce, trusted } = ticket;
    const visit = this.#begin(request, index, subject, { expires, nonce, trusted });
    if (Date.now() > expires * 60_000) {
      throw new Refusal(410, "this boot's URLs have expired; start the machine again, or raise urlLifetime");
    }
    await this.#assertAllowed(request, visit);
    return { request, visit };
  }

  /** The visit of a request that has no ticket, on the revision in force. This does not admit the request. */
  visitFor(request: FileRequest, client: Client): Visit {
    const index = this.needs.fleets.current;
    const host = index.hostOf(client);
    // Anyone can put a host's UUID in a URL. When only that UUID matched the host, trust only its reserved address.
    const isOnlyClaimed = host?.host.ip && !index.hostWith(client.mac) &&
      recall(this.needs, { mac: client.mac }).uuid !== client.uuid;
    const known = isOnlyClaimed ? [host.host.ip!] : this.#knownAddresses(client, host?.host);
    const address = known.includes(request.address) ? request.address : known[0];
    const network = index.networkOf(address) ?? index.networkOf(request.address) ??
      (index.networks.length === 1 ? index.networks[0] : undefined);
    // If the machine has no known address, we can check only that the request comes from one of the fleet's networks.
    const isTheMachine = address === undefined
      ? index.networkOf(request.address) !== undefined
      : address === request.address;
    const pass = newPass(index, isTheMachine || isLoopback(request.address));
    return this.#begin(request, index, identify(index, client, network), pass);
  }

  /** Also writes the machine into `request`, so that the event of a later refusal names it. */
  #begin(request: FileRequest, index: FleetIndex, subject: Subject, pass: Pass): Visit {
    const { client } = subject;
    request.who.mac = machineId(client);
    request.who.host = subject.host && subject.name;
    request.quirks = quirksOf(subject);
    const declared = request.localAddress.includes(":") ? undefined : subject.network?.settings.serverAddress;
    const site = { address: declared ?? request.localAddress, ports: this.needs.ports };
    const address = subject.host?.ip ?? this.#knownAddresses(client, undefined)[0] ?? request.address;
    return new Visit(this.needs.tools, { index, subject, site, pass, address });
  }

  /** Uses the access settings in force, whatever revision the visit is on. Without `visit`, the machine is unknown. */
  async #assertAllowed({ address }: FileRequest, visit: Visit | undefined): Promise<void> {
    const { fleets: { current: index }, leases, state, authorizer, judge } = this.needs;
    if (index.fleet.access?.leasedOnly && !leases.holder(address)) {
      // While the store is down, reserved addresses are given out without a lease record.
      const isReserved = state.problem && index.hostWith(parseIpv4(address) ?? address);
      if (!isReserved) throw new Refusal(403, `access.leasedOnly is set, and ${address} holds no lease of ours`);
    }
    if (!visit) {
      if (index.allow || authorizer.current) {
        throw new Refusal(403, `only allowed machines are served, and no machine is known at ${address}`);
      }
      return;
    }
    const verdict = await judge.verdict(visit.subject);
    if (verdict && !verdict.allowed) throw new Refusal(403, verdict.reason);
  }

  #knownAddresses(client: Client, host: Subject["host"]): string[] {
    const { leases, machines } = this.needs;
    const id = machineId(client);
    const leased = leases.addressesOf(id).filter((address) => leases.holder(address));
    return [...listOf(host?.ip), ...leased, ...listOf(machines.get(id)?.address), ...listOf(host?.ip6)];
  }
}

/** Refuses an unencrypted request if the machine's loader, or its booted system, is set to use HTTPS. */
export function assertTransport(visit: Visit, request: FileRequest, audience: "loader" | "system"): void {
  const wanted = audience === "system" ? visit.systemTransport : visit.loaderTransport;
  if (wanted === "https" && request.transport !== "https") {
    throw new Refusal(403, `it is set to use HTTPS, and this request came by ${request.transport.toUpperCase()}`);
  }
}

function isLoopback(address: string): boolean {
  return address.startsWith("127.") || address === "::1";
}
