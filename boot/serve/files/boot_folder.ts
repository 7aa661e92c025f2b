import { forPlatform, own } from "../../../infra/values.ts";
import { LruMap } from "../../../mod/collections/lru_map.ts";
import { turn } from "../../../mod/collections/turns.ts";
import { bytesContent } from "../../../mod/content/mod.ts";
import { signDetached } from "../../../mod/pki/mod.ts";
import type { Boot } from "../../decide/decide.ts";
import { Refusal } from "../../decide/refusal.ts";
import type { Ticket } from "../../decide/ticket.ts";
import { UKI_NAME } from "../../render/handoff.ts";
import { launchOf, TREE_NAME } from "../../render/launch.ts";
import { type Dialect, DIALECTS, whyNot } from "../../render/loaders/config.ts";
import { efiSuffix } from "../../render/loaders/grub.ts";
import { isChoice, menuOf } from "../../render/loaders/menu.ts";
import { SignedImages } from "../../render/loaders/uki.ts";
import { describePart, MEDIA_NAME, partsOf } from "../../render/parts.ts";
import type { Tools } from "../../render/tools.ts";
import type { Visit } from "../../render/visit.ts";
import { type LoginNeeds, Logins } from "../../state/access/logins.ts";
import type { Keys } from "../../state/keys.ts";
import type { LiveFleet } from "../../state/live_fleet.ts";
import { recordStart, type StartNeeds } from "../../state/start_install.ts";
import { type Admission, type Admitted, assertTransport } from "./admission.ts";
import { configName } from "./config_names.ts";
import { bootOf, configFile, renderFile, textFile } from "./generated.ts";
import { isOptionalFile, loaderFile } from "./loader_files.ts";
import type { DecisionNeeds } from "./named_files.ts";
import { type DoneNeeds, type FactsNeeds, recordDone, recordFacts } from "./reports.ts";
import type { FileRequest, Served } from "./request.ts";

const DIALECT_BY_NAME = new Map(Object.entries(DIALECTS).map(([dialect, { name }]) => [name, dialect as Dialect]));

export const DONE_NAME = "done";
export const FACTS_NAME = "facts";

interface OwnNeeds {
  readonly fleets: Pick<LiveFleet, "at">;
  readonly tools: Pick<Tools, "tickets">;
  readonly keys: Pick<Keys, "signing">;
}

export type BootFolderNeeds = OwnNeeds & DecisionNeeds & StartNeeds & DoneNeeds & FactsNeeds & LoginNeeds;

/** A request whose ticket has a valid signature. Nothing else has been checked. */
export interface Signed {
  readonly request: FileRequest;
  readonly ticket: Ticket;
}

/** A request whose ticket is valid and has not expired, for a machine that may be served. */
export interface Ticketed extends Signed, Admitted {}

/** `/b/<ticket>/`: the files of one boot of one machine. */
export class BootFolder {
  readonly #logins: Logins;
  readonly #images = new SignedImages();
  readonly #signatures = new LruMap<string, Promise<Uint8Array>>(1000);

  constructor(readonly needs: BootFolderNeeds, readonly admission: Pick<Admission, "byTicket">) {
    this.#logins = new Logins(needs);
  }

  /** Admits and answers a TFTP request. The HTTP routes take the same two steps, as middleware and handler. */
  async resolve(request: FileRequest, ticket: string, segments: readonly string[]): Promise<Served> {
    if (segments.join("/") === DONE_NAME) return await this.done(this.verify(request, ticket));
    return await this.file(await this.admit(request, ticket), segments);
  }

  /** Checks only the ticket's signature. */
  verify(request: FileRequest, text: string): Signed {
    const ticket = this.needs.tools.tickets.read(text);
    if (ticket) return { request, ticket };
    throw new Refusal(
      404,
      "this is not a URL that this service gave out; nodes of one site must share their keys folder",
    );
  }

  /** Checks the ticket's signature, its revision and its expiry, and then that its machine may be served. */
  async admit(request: FileRequest, text: string): Promise<Ticketed> {
    const { ticket } = this.verify(request, text);
    const index = await this.needs.fleets.at(ticket.revision);
    if (!index) {
      throw new Refusal(
        410,
        `the boot began on revision ${ticket.revision}, which is no longer kept; start the machine again`,
      );
    }
    const { visit } = await this.admission.byTicket(request, ticket, index);
    return { request, visit, ticket };
  }

  /** Ending a step can only prevent another wipe of the disk, so an expired ticket or a denied machine may do it. */
  done({ request, ticket }: Signed): Promise<Served> {
    return recordDone(this.needs, request, ticket);
  }

  facts(asked: Ticketed): Promise<Served> {
    return recordFacts(this.needs, asked);
  }

  /** Any name in the folder but `done`. */
  file(asked: Ticketed, segments: readonly string[]): Promise<Served> {
    const name = segments.join("/");
    // The operator and the ISO choose the names in these two folders, so no name there has a special meaning.
    if (segments.length > 1 && (segments[0] === "render" || segments[0] === TREE_NAME)) return this.#file(asked, name);
    // The ticket identifies the machine, so answer whichever configuration name the loader tries first.
    const config = configName(segments);
    if (config) return this.#file(asked, DIALECTS[config.dialect].name);
    const isSignature = asked.visit.subject.settings.imgverify && name.endsWith(".sig");
    return isSignature ? this.#signature(asked, name.slice(0, -4)) : this.#file(asked, name);
  }

  async #file(asked: Ticketed, name: string): Promise<Served> {
    if (name === FACTS_NAME) return this.facts(asked);
    const { request, visit, ticket } = asked;
    const [first, ...rest] = name.split("/");
    const loader = await loaderFile(visit, name);
    const isImage = visit.loader === "uki" && (name === UKI_NAME || name === `grub${efiSuffix(visit)}.efi`);
    const dialect = DIALECT_BY_NAME.get(name);
    if (loader || isImage || dialect || first === "login") assertTransport(visit, request, "loader");
    if (loader) return loader;

    const pinned = visit.index.profileNames[ticket.profile ?? -1];
    const decision = pinned
      ? {
        outcome: "boot",
        boot: { name: pinned, profile: visit.index.profile(pinned)!, step: ticket.step },
        reason: "",
      } as const
      : await this.needs.judge.decide(visit.index, visit.subject, { nonce: ticket.nonce });
    if (first === "render") {
      assertTransport(visit, request, "system");
      return renderFile(visit, decision.outcome === "boot" ? decision.boot : undefined, rest);
    }
    const boot = bootOf(decision);
    if (dialect) {
      return configFile(this.needs, request, visit, boot, {
        dialect,
        isNested: Boolean(pinned),
        isBooting: true,
        reason: decision.reason,
      });
    }
    if (isImage) return this.#image(asked, boot);
    return first === "login" ? this.#login(asked, boot, Number(rest[0])) : this.#profileFile(asked, boot, name);
  }

  async #profileFile({ request, visit }: Ticketed, boot: Boot, name: string): Promise<Served> {
    const { profile } = boot;
    const isInTree = name.startsWith(`${TREE_NAME}/`);
    const iso = profile.type === "linux" && forPlatform(profile.iso, visit.platform);
    if (iso && (isInTree || name === MEDIA_NAME)) {
      assertTransport(visit, request, "system");
      const part = { file: iso, inside: isInTree ? name.slice(TREE_NAME.length + 1) : undefined };
      return { content: await visit.files.part(part), what: describePart(part) };
    }
    const parts = await partsOf(visit, profile);
    const part = parts.get(name);
    if (part) {
      assertTransport(visit, request, "loader");
      if (visit.loader === "uki") {
        throw new Refusal(403, "its loader is uki, so it gets its kernel only inside the signed image");
      }
      const content = await visit.files.part(part);
      if (name !== parts.keys().next().value) return { content, what: describePart(part) };
      return this.#start(request, visit, boot, { content, what: describePart(part) });
    }
    const text = own((await launchOf(visit, boot)).files, name);
    if (text === undefined) throw new Refusal(404, `profile ${boot.name} has no such file`, isOptionalFile(name));
    assertTransport(visit, request, profile.type === "windows" ? "loader" : "system");
    return textFile(text, name);
  }

  async #image({ request, visit }: Ticketed, boot: Boot): Promise<Served> {
    const obstacle = boot.profile.type === "local" ? "it is to boot its own disk" : whyNot(visit, boot);
    if (obstacle) throw new Refusal(404, obstacle);
    const content = await this.#images.image(visit, boot, await this.needs.keys.signing(visit.index));
    return this.#start(request, visit, boot, { content, what: `the signed image of ${boot.name}`, isPrivate: true });
  }

  async #start(request: FileRequest, visit: Visit, boot: Boot, served: Served): Promise<Served> {
    if (request.method === "HEAD") return served;
    await recordStart(this.needs, visit, boot, request.who);
    return { ...served, milestone: boot.step ? "install-started" : "kernel-sent", profile: boot.name };
  }

  /** A menu item that needs a login gets its ticket only here, after the login has been checked. */
  async #login({ request, visit }: Ticketed, menu: Boot, place: number): Promise<Served> {
    await turn();
    const entries = menu.profile.type === "menu" ? menuOf(visit, menu, menu.profile).entries : [];
    const choice = entries.filter(isChoice).find((entry) => entry.place === place);
    if (!choice?.login) throw new Refusal(404, "the menu has no such login");
    const { address, authorization, who } = request;
    const { boot } = choice;
    const user = await this.#logins.check({
      client: visit.client,
      address,
      authorization,
      profile: boot.name,
      allowed: choice.login,
    });
    this.needs.events.emit({
      kind: "login",
      outcome: "accepted",
      ...who,
      profile: boot.name,
      message: `${user} logged in for profile ${boot.name}`,
    });
    return configFile(this.needs, request, visit, boot, { dialect: "ipxe", isNested: true, isBooting: true });
  }

  async #signature(asked: Ticketed, name: string): Promise<Served> {
    // Fetch the file as a HEAD request, which gives the same bytes and does not record the start of an install.
    const { content, what } = await this.#file({ ...asked, request: { ...asked.request, method: "HEAD" } }, name);
    const identity = await this.needs.keys.signing(asked.visit.index);
    const signature = await this.#signatures.obtain(
      `${asked.visit.index.revision} ${content.tag}`,
      () => signDetached(content, identity),
    );
    return { content: bytesContent(signature), what: `the signature of ${what}`, type: "application/pkcs7-signature" };
  }
}
