import { forPlatform, own } from "../../../infra/values.ts";
import { LruMap } from "../../../mod/collections/lru_map.ts";
import { bytesContent } from "../../../mod/content/mod.ts";
import { signDetached } from "../../../mod/pki/mod.ts";
import type { Boot } from "../../decide/decide.ts";
import { Refusal } from "../../decide/refusal.ts";
import { identify } from "../../decide/subject.ts";
import type { Ticket } from "../../decide/ticket.ts";
import { UKI_NAME } from "../../render/handoff.ts";
import { launchOf, TREE_NAME } from "../../render/launch.ts";
import { type Dialect, DIALECTS, whyNot } from "../../render/loaders/config.ts";
import { efiSuffix } from "../../render/loaders/grub.ts";
import { isChoice, menuOf } from "../../render/loaders/menu.ts";
import { SignedImages } from "../../render/loaders/uki.ts";
import { describePart, MEDIA_NAME, partsOf } from "../../render/parts.ts";
import type { Visit } from "../../render/visit.ts";
import { Logins } from "../../state/access/logins.ts";
import type { Core } from "../../state/core.ts";
import { recordStart } from "../../state/start_install.ts";
import { bootOf, configFile, renderFile, textFile } from "./generated.ts";
import { isOptionalFile, loaderFile } from "./loader_files.ts";
import { recordDone, recordFacts } from "./reports.ts";
import type { FileRequest, Served } from "./request.ts";
import { admit, assertTransport, beginVisit } from "./requester.ts";

const DIALECT_BY_NAME = new Map(Object.entries(DIALECTS).map(([dialect, { name }]) => [name, dialect as Dialect]));

interface Asked {
  readonly request: FileRequest;
  readonly visit: Visit;
  readonly ticket: Ticket;
}

/** `/b/<ticket>/`: the files of one boot of one machine. */
export class BootFolder {
  readonly #logins: Logins;
  readonly #images = new SignedImages();
  readonly #signatures = new LruMap<string, Promise<Uint8Array>>(1000);

  constructor(readonly core: Core) {
    this.#logins = new Logins(core);
  }

  async resolve(request: FileRequest, text: string, segments: readonly string[]): Promise<Served> {
    const { core } = this;
    const ticket = core.tools.tickets.read(text);
    if (!ticket) {
      throw new Refusal(
        404,
        "this is not a URL that this service gave out; nodes of one site must share their keys folder",
      );
    }
    if (segments.join("/") === "done") return recordDone(core, request, ticket);
    const index = await core.fleets.at(ticket.revision);
    if (!index) {
      throw new Refusal(
        410,
        `the boot began on revision ${ticket.revision}, which is no longer kept; start the machine again`,
      );
    }
    const subject = identify(index, ticket.client, index.networks[ticket.network ?? -1], ticket.rules);
    const { expires, nonce, trusted } = ticket;
    const visit = beginVisit(core, request, index, subject, { expires, nonce, trusted });
    if (Date.now() > expires * 60_000) {
      throw new Refusal(410, "this boot's URLs have expired; start the machine again, or raise urlLifetime");
    }
    await admit(core, request, visit);
    const name = segments.join("/");
    const asked = { request, visit, ticket };
    const isSignature = subject.settings.imgverify && name.endsWith(".sig") && !/^(render|tree)\//.test(name);
    return isSignature ? this.#signature(asked, name.slice(0, -4)) : this.#file(asked, name);
  }

  async #file(asked: Asked, name: string): Promise<Served> {
    const { core } = this;
    const { request, visit, ticket } = asked;
    const [first, ...rest] = name.split("/");
    const loader = await loaderFile(visit, name);
    const isImage = visit.loader === "uki" && (name === UKI_NAME || name === `grub${efiSuffix(visit)}.efi`);
    const dialect = DIALECT_BY_NAME.get(name);
    if (loader || isImage || dialect || first === "login" || name === "facts") {
      assertTransport(visit, request, "loader");
    }
    if (loader) return loader;
    if (name === "facts") return recordFacts(core, request, visit);

    const pinned = visit.index.profileNames[ticket.profile ?? -1];
    const decision = pinned
      ? {
        outcome: "boot",
        boot: { name: pinned, profile: visit.index.profile(pinned)!, step: ticket.step },
        reason: "",
      } as const
      : await core.judge.decide(visit.index, visit.subject, { nonce: ticket.nonce });
    if (first === "render") {
      assertTransport(visit, request, "system");
      return renderFile(visit, decision.outcome === "boot" ? decision.boot : undefined, rest);
    }
    const boot = bootOf(decision);
    if (dialect) {
      return configFile(core, request, visit, boot, {
        dialect,
        isNested: Boolean(pinned),
        isBooting: true,
        reason: decision.reason,
      });
    }
    if (isImage) return this.#image(asked, boot);
    return first === "login" ? this.#login(asked, boot, Number(rest[0])) : this.#profileFile(asked, boot, name);
  }

  async #profileFile({ request, visit }: Asked, boot: Boot, name: string): Promise<Served> {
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

  async #image({ request, visit }: Asked, boot: Boot): Promise<Served> {
    const obstacle = boot.profile.type === "local" ? "it is to boot its own disk" : whyNot(visit, boot);
    if (obstacle) throw new Refusal(404, obstacle);
    const content = await this.#images.image(visit, boot, await this.core.keys.signing(visit.index));
    return this.#start(request, visit, boot, { content, what: `the signed image of ${boot.name}`, isPrivate: true });
  }

  async #start(request: FileRequest, visit: Visit, boot: Boot, served: Served): Promise<Served> {
    if (request.method === "HEAD") return served;
    await recordStart(this.core, visit, boot, request.who);
    return { ...served, milestone: boot.step ? "install-started" : "kernel-sent", profile: boot.name };
  }

  /** Only here is a ticket written for an item that needs a login. */
  async #login({ request, visit }: Asked, menu: Boot, place: number): Promise<Served> {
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
    this.core.events.emit({
      kind: "login",
      outcome: "accepted",
      ...who,
      profile: boot.name,
      message: `${user} logged in for profile ${boot.name}`,
    });
    return configFile(this.core, request, visit, boot, { dialect: "ipxe", isNested: true, isBooting: true });
  }

  async #signature(asked: Asked, name: string): Promise<Served> {
    // Asking as HEAD gives the same bytes, and records nothing.
    const { content, what } = await this.#file({ ...asked, request: { ...asked.request, method: "HEAD" } }, name);
    const identity = await this.core.keys.signing(asked.visit.index);
    const signature = await this.#signatures.obtain(
      `${asked.visit.index.revision} ${content.tag}`,
      () => signDetached(content, identity),
    );
    return { content: bytesContent(signature), what: `the signature of ${what}`, type: "application/pkcs7-signature" };
  }
}
