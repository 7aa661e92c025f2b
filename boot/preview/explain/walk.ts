import type { IndexedNetwork } from "../../../infra/network.ts";
import { listOf } from "../../../infra/values.ts";
import { messageOf } from "../../../mod/text/printable.ts";
import { type Client, machineId } from "../../decide/client.ts";
import type { Boot, Decision } from "../../decide/decide.ts";
import { Refusal } from "../../decide/refusal.ts";
import { identify, type Subject } from "../../decide/subject.ts";
import { netBootObstacle } from "../../render/loaders/netboot.ts";
import type { Visit } from "../../render/visit.ts";
import { recordStart } from "../../state/start_install.ts";
import { erasuresOf, wayOut } from "../erasures.ts";
import type { Answer, Asker } from "./asker.ts";
import type { DryRun, Surroundings } from "./dry_run.ts";
import { dhcp4Asker } from "./exchange.ts";
import { dhcp6Asker, SPEAKS_DHCP6 } from "./exchange6.ts";
import { loadersOf, profileFilesOf } from "./files.ts";
import { asIpxe } from "./request.ts";
import type { Exchange, Explanation, Fetch } from "./types.ts";
import { configRequest } from "./without_dhcp.ts";

/** How far a boot gets, and what is sent on the way. */
export interface Walked
  extends Pick<Explanation, "outcome" | "reason" | "exchanges" | "files" | "kernelLine" | "notes"> {
  /** For the last program that asked. */
  readonly subject: Subject;
  readonly boot?: Boot;
}

/** A network with both families is walked over IPv4, unless only IPv6 would answer. */
export async function walkBoot(
  dry: DryRun,
  client: Client,
  network: IndexedNetwork | undefined,
  around: Surroundings,
): Promise<Walked> {
  const walk = (): Walk => new Walk(dry, around, identify(dry.fleets.current, client, network));
  if (!network) return await walk().withoutDhcp();
  const over4 = network.subnet && await walk().overDhcp(dhcp4Asker(dry, network, around));
  if (!network.subnet6 || !SPEAKS_DHCP6.includes(client.kind)) {
    return over4 ??
      walk().end("ignore", `network ${network.name} has only IPv6, which a ${client.kind} client cannot use`);
  }
  const asker = dhcp6Asker(dry, network, around);
  if (over4 && over4.outcome !== "ignore") {
    const first = walk();
    if (!asker.obstacle) await first.ask(asker, client);
    return first.exchanges.length === 0
      ? over4
      : { ...over4, exchanges: [...over4.exchanges, ...first.exchanges], notes: [...over4.notes, ...first.notes] };
  }
  const over6 = await walk().overDhcp(asker);
  if (!over4 || over6.outcome === "ignore") return over4 ?? over6;
  const note = `It is assumed to ask over IPv6. Over IPv4 it is not answered: ${over4.reason}.`;
  return { ...over6, notes: [...over6.notes, note] };
}

class Walk {
  readonly exchanges: Exchange[] = [];
  readonly notes: string[] = [];
  readonly #files: Fetch[] = [];
  #boot: Boot | undefined;

  constructor(readonly dry: DryRun, readonly around: Surroundings, private subject: Subject) {}

  async overDhcp(asker: Asker): Promise<Walked> {
    if (asker.obstacle) return this.end("ignore", asker.obstacle);
    for (let { client } = this.subject;;) {
      const { step: { visit, decision, plan, refusal }, failure } = await this.ask(asker, client);
      if (failure) return this.end("refused", failure);
      // If the firmware was answered and its loader is not, the boot has failed half-way.
      if (!plan) {
        return this.end(this.exchanges.length > 0 && decision?.outcome !== "ignore" ? "refused" : "ignore", refusal!);
      }
      if (plan.isFailure && decision!.outcome !== "stopped") return this.end("refused", plan.summary);
      const obstacle = client.kind === "netboot" && netBootObstacle(visit.parts.site.address);
      if (obstacle) return this.end("refused", obstacle);
      const loaders = plan.handoff ? await loadersOf(visit, this.#boot!, plan.handoff) : [];
      this.#files.push(...loaders);
      // iPXE asks DHCP again, and rules may treat it differently from the firmware that loaded it.
      const asksAgain = plan.handoff?.isIpxe && !loaders[0]?.problem && this.exchanges.length === 1;
      if (!asksAgain) return await this.#fetchProfile(visit, decision!);
      client = asIpxe(client, visit.platform.arch);
    }
  }

  async withoutDhcp(): Promise<Walked> {
    const request = configRequest(this.dry, this.subject, this.around.addresses?.[0]);
    if (!request) return this.end("ignore", "the fleet declares no network");
    this.notes.push(request.note);
    try {
      const { visit, decision } = await request.send();
      this.#reach(visit, decision);
      return await this.#fetchProfile(visit, decision);
    } catch (error) {
      if (error instanceof Refusal) return this.end("ignore", error.message);
      throw error;
    }
  }

  async ask(asker: Asker, client: Client): Promise<Answer> {
    const answer = await asker.ask(client);
    const { step: { visit, decision }, exchange } = answer;
    this.#reach(visit, decision);
    if (exchange) this.exchanges.push(exchange);
    if (!asker.knowsServer) {
      this.notes.push(`The service is assumed to be at ${visit.parts.site.address}, on the usual ports.`);
    }
    for (const { outcome, message } of this.dry.log.splice(0)) {
      if (outcome === "conflict") this.notes.push(`${message[0].toUpperCase()}${message.slice(1)}.`);
    }
    const address = exchange?.address;
    const { host } = visit.subject;
    const isItsOwn = !address || address === host?.ip || address === host?.ip6 ||
      this.dry.leases.addressesOf(machineId(client)).includes(address);
    if (!isItsOwn) this.notes.push(`${address} stands for whichever address of the pool is free.`);
    return answer;
  }

  end(outcome: Explanation["outcome"], reason: string, kernelLine?: string): Walked {
    const { subject, exchanges, notes } = this;
    return { subject, boot: this.#boot, outcome, reason, exchanges, files: this.#files, kernelLine, notes };
  }

  #reach({ subject }: Visit, decision: Decision | undefined): void {
    this.subject = subject;
    this.#boot = decision?.outcome === "boot" ? decision.boot : undefined;
  }

  async #fetchProfile(visit: Visit, decision: Decision): Promise<Walked> {
    if (decision.outcome !== "boot") return this.end(decision.outcome, decision.reason);
    const { files, kernelLine } = await profileFilesOf(visit, decision.boot);
    this.#files.push(...files);
    for (const erasure of decision.boot.step ? [] : erasuresOf(visit.index, visit.subject, decision.boot.name)) {
      const clauses = [erasure.why, ...listOf(wayOut(erasure, visit.index))];
      this.notes.push(`Profile ${erasure.profile} counts as erasing a disk because ${clauses.join("; ")}.`);
    }
    if (decision.boot.step && !this.around.state) {
      this.notes.push("No state was read, so the host is assumed never to have been installed.");
    }
    const broken = this.#files.find(({ problem }) => problem);
    if (broken) {
      return this.end("refused", `${decision.reason}, but ${broken.name} cannot be served: ${broken.problem}`);
    }
    return await recordStart(this.dry, visit, decision.boot, {}).then(
      () => this.end("boot", decision.reason, kernelLine),
      (error) => this.end("refused", messageOf(error)),
    );
  }
}
